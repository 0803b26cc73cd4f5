"""YAML as its author meant it. YAML 1.1 reads 12:00:00 as 43200, and the account 007 as 7."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask
import yaml

from ...errors import InputError
from ...files import read_text


class _Loader(yaml.SafeLoader):
    """A reader of YAML for which only plain decimal numbers are numbers."""


def _number_or_text(loader: _Loader, node: Any) -> Any:
    if re.fullmatch(r"[-+]?(0|[1-9]\d*)", node.value):
        return int(node.value)
    is_decimal = node.tag.endswith("float") and not re.search(r"[:_]", node.value)
    return loader.construct_yaml_float(node) if is_decimal else node.value


for _kind in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _number_or_text)


def read_site_file(path: Path) -> Any:
    try:
        return yaml.load(read_text(path), _Loader)
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


def configured_as_written(section: str) -> dict[str, Any]:
    """Return a section of Dask's configuration, with what came from its files read again."""
    values = dict(dask.config.get(section, None) or {})
    configured = dict(values)
    for path, as_dask_reads in dask.config.collect_yaml(dask.config.paths, return_paths=True):
        with suppress(InputError):
            theirs = dask.config.get(section, None, as_dask_reads) or {}
            written = dask.config.get(section, None, read_site_file(Path(path)) or {}) or {}
            for key, value in theirs.items():
                name = dask.config.canonical_name(key, configured)
                if name in configured and configured[name] == value:
                    values[name] = written[key]
    return values
