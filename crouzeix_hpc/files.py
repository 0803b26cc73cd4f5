"""Paths and text files as people write them, and writing files whole or not at all."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit

from .errors import InputError, describe_type
from .system import replace, sync_file, sync_folder

PathLike = str | os.PathLike[str]

MAX_INPUT_BYTES = 20_000_000
_BLOCK = 1 << 20
# `Path` makes one slash of the two, and fsspec chains schemes by "::". One letter is a drive.
_URL = re.compile(r"[a-z][a-z0-9+.-]+(::|:/)", re.I)
_LIKE_A_PATH = re.compile(
    r"[^\s;\[]*\.[a-z][a-z0-9]{1,6}(:\w+)?|[\w~.:]*[/\\][^\s;\[]*[a-z]\w*|[a-z_]\w+", re.I
)
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def local_path(given: PathLike, what: str) -> Path:
    """Return an absolute path, which a later change of folder cannot move.

    `~` is the home folder.
    """
    try:
        text = os.fsdecode(given)
    except TypeError:
        raise InputError(
            f"{what} must be given by its path, not as {describe_type(given)}"
        ) from None
    if "\0" in text:
        raise InputError(f"the path of {what} holds a NUL character")
    if _URL.match(text):
        from urllib.request import url2pathname  # slow to import

        url = urlsplit(text)
        if url.scheme != "file" or url.netloc not in ("", "localhost"):
            raise InputError(
                f"{what} must be on a file system of this machine, but {text} is a URL"
            )
        text = url2pathname(text.partition(":")[2].removeprefix("//" + url.netloc))
    text = os.path.expanduser(text)
    if re.match(r"~\w*/", text):
        raise InputError(f"{text} names no known home folder; write ./{text} for a folder here")
    return Path(text).absolute()


def read_at_most(file: IO[bytes] | io.BufferedIOBase, count: int) -> bytes:
    """Read about so many bytes, in blocks, since one read would reserve memory for all of them."""
    return b"".join(islice(iter(lambda: file.read(_BLOCK), b""), count // _BLOCK + 1))


def names_a_file(text: str) -> bool:
    """Whether the text is a file, FILE:NAME, or meant as one; as against numbers."""
    exists = os.path.isfile(text) or os.path.isfile(text.rpartition(":")[0])
    return exists or bool(_LIKE_A_PATH.fullmatch(text[:1000]))


def read_bytes(path: Path, limit: int = MAX_INPUT_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = file.read(size) if size <= limit else b""
            data += read_at_most(file, limit + 1 - len(data)) if size <= limit else b""
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6:,} MB")
    return data


def encoding_of(data: bytes) -> str | None:
    """Return UTF-16 or UTF-32, if the first bytes show it."""
    encoding = next((name for mark, name in _MARKED_ENCODINGS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def decode(data: bytes, origin: object) -> str:
    """Return text with Unix line ends, from any Unicode encoding or Windows-1252."""
    encoding = encoding_of(data)
    candidates = [encoding] if encoding else ["utf-8-sig", "cp1252"]
    for candidate in candidates:
        try:
            # Other code pages differ only in comments and titles.
            text = data.decode(candidate, "replace" if candidate == "cp1252" else "strict")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{origin} is not a text file")


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary name that becomes `path` if the block succeeds."""
    partial = path.with_name(path.name + ".partial")
    try:
        yield partial
        replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_durably(path: Path, data: bytes | memoryview) -> None:
    """Replace the file in one step, and return only when that would survive a power cut."""
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(data)
        file.flush()
        sync_file(file.fileno())
    sync_folder(path.parent)


def bundled(folder: str) -> Path:
    """Return the folder `jobs` or `slurm`, which is inside an installed package, or beside it in a
    checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def check_outside(store: Path, output: Path) -> None:
    if output.resolve().is_relative_to(store.resolve()):
        raise InputError(f"{output} is inside the store {store}; choose a place outside it")
