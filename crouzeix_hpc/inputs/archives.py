"""Compressed files, and tar archives such as those of the SuiteSparse collection.

All is unpacked in memory, up to the limit for a file, and nothing is written to disk.
"""

import bz2
import gzip
import io
import lzma
import re
import tarfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from ..errors import InputError
from ..files import read_at_most
from .sizes import most_file_bytes

_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def _check_length(length: int) -> None:
    if length > most_file_bytes():
        limit = f"{most_file_bytes() // 10**6:,} MB"
        raise InputError(f"unpacked, it is larger than the limit of {limit}")


def unpacked(data: bytes) -> bytes:
    for mark, opener in _OPENERS.items():
        if re.match(mark, data):
            data = read_at_most(opener(io.BytesIO(data)), most_file_bytes() + 1)
            _check_length(len(data))
            break
    return data


def is_tar(data: bytes) -> bool:
    return data[257:262] == b"ustar"


def tar_member(data: bytes, wanted: str | None) -> tuple[str, bytes]:
    """Return the name and the content of the file that is wanted, or else of the main one."""
    archive = tarfile.open(fileobj=io.BytesIO(data), mode="r:")  # noqa: SIM115
    files = {PurePosixPath(each.name): each for each in archive if each.isfile()}
    paths = [path for path in files if not path.name.startswith(".")]
    if wanted:
        chosen = [path for path in paths if wanted in (path.stem, path.name, str(path))]
    else:
        chosen = [path for path in paths if path.stem == path.parent.name] or paths
    if len(chosen) != 1:
        names = ", ".join(path.name for path in paths[:20])
        raise InputError(f"name one of its files ({names}), as in FILE:NAME")
    _check_length(files[chosen[0]].size)
    content = archive.extractfile(files[chosen[0]])
    assert content
    return str(chosen[0]), content.read()
