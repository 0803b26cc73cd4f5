"""Where a store lies: a folder, or a zip archive of one. And its root."""

import json
import zipfile
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore, ZipStore

from ..errors import StoreError
from ..files import PathLike, local_path
from .schema import FORMAT_VERSION

Folder = Path | zipfile.Path
_ROOT_FILES = ("zarr.json", ".zattrs")  # the second, in a copy that was made as Zarr 2


class _ArchiveFolder(zipfile.Path):
    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle an archive by its name, since an open one cannot be pickled."""
        return _ArchiveFolder, (self.root.filename, self.at)


def store_path(store: PathLike | LocalStore | ZipStore) -> Path:
    """Return the store's path without links, so that it names one store for as long as it is in
    use."""
    if isinstance(store, LocalStore | ZipStore):
        store = store.root if isinstance(store, LocalStore) else store.path
    return local_path(store, "the store").resolve()


def root_folder(path: Path) -> Folder:
    """Return the store's root. An archive may hold the store's content, or its folder."""
    if not path.exists():
        raise StoreError(f"there is no store at {path}")
    if path.is_dir():
        return path
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile:
        state = "a whole zip archive" if path.suffix.lower() == ".zip" else "a crouzeix store"
        raise StoreError(f"{path} is not {state}") from None
    places = [name.rpartition("/") for name in archive.namelist()]
    folders = {folder for folder, _, name in places if name in _ROOT_FILES}
    roots = sorted(
        f for f in folders if not f or (f.rpartition("/")[0] not in folders and "" not in folders)
    )
    if len(roots) != 1:
        raise StoreError(f"{path} holds {len(roots)} stores, not one: {', '.join(roots[:5])}")
    return _ArchiveFolder(archive, roots[0] and roots[0] + "/")


def read_root(path: Path, folder: Folder | None = None) -> dict[str, Any]:
    """Return the root's metadata, if this is a store of a format that this release knows."""
    folder = folder or root_folder(path)
    try:
        try:
            root = json.loads((folder / "zarr.json").read_bytes())
        except FileNotFoundError:
            root = {"attributes": json.loads((folder / ".zattrs").read_bytes())}
        version = root["attributes"]["format_version"]
        _ = root["attributes"]["job"]
        is_newer = version > FORMAT_VERSION
    except (FileNotFoundError, KeyError, TypeError):
        hint = "; a copy needs the root's attributes" if any(path.glob("*/done")) else ""
        raise StoreError(f"{path} is not a crouzeix store{hint}") from None
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise StoreError(f"cannot read {path / 'zarr.json'}: {error}") from None
    if is_newer:
        raise StoreError(
            f"{path} has format_version {version}, newer than the {FORMAT_VERSION} that this "
            "release knows; upgrade crouzeix-hpc"
        )
    return root


def open_group(path: Path, folder: Folder) -> zarr.Group:
    if isinstance(folder, zipfile.Path):
        return zarr.open_group(ZipStore(path, mode="r"), mode="r", path=folder.at.rstrip("/"))
    return zarr.open_group(LocalStore(path, read_only=True), mode="r")
