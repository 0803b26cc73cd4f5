"""Where the machine code is kept."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import numba
import platformdirs

from ...system import user_name
from .cpu import target

_NAME = "crouzeix-hpc"


@cache
def cache_folder(takes_shortcut: bool, module: str | None = None) -> Path:
    """Return the first writable cache folder, named after all that the machine code depends on: the
    kernel, and for an entry point elsewhere, the folder of its file `module`.

    Numba's own key ignores callees, and its index is not safe for two CPUs that compile at once.
    """
    compiler = numba.__version__, sys.version_info[:2], takes_shortcut, target()
    digest = hashlib.sha256(repr(compiler).encode())
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    if module and Path(module) not in sources:
        sources += sorted(Path(module).parent.glob("*.py"))
    for source in sources:
        digest.update(source.read_bytes())
    name = digest.hexdigest()[:16]
    roots = [platformdirs.user_cache_path(_NAME, appauthor=False)]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(os.path.expanduser(chosen), _NAME).absolute())
    for root in roots:
        if _is_writable(root / name):
            return root / name
    return _private_temporary_folder() / name


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path:
    """Return a temporary folder of this user's.

    Cached code is executed, so a folder that someone else made cannot be trusted.
    """
    folder = Path(tempfile.gettempdir(), f"{_NAME}-{user_name()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    with tempfile.TemporaryFile() as ours:
        is_ours = folder.lstat().st_uid == os.fstat(ours.fileno()).st_uid
    return folder if is_ours else Path(tempfile.mkdtemp())
