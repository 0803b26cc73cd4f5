"""The JIT options, and a compile cache that notices an edit to any kernel file."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# No fast-math: every fused multiply-add is spelled out, so no bit depends on the optimizer.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _LinkOnlyLibrary(JITCodeLibrary):
    """Numba optimizes and assembles a helper again for every caller above it, which triples the
    kernel's compile time. This leaves both to the entry point."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda _name, _environment: None)


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


_HELPER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _LinkOnlyCompiler}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernel functions call."""
    return numba.njit(function, forceinline=False, **_HELPER_OPTIONS)  # or it is inherited


def inlined(function: Callable[..., Any]) -> Any:
    """As `compiled`, for a helper that must dissolve into its caller."""
    return numba.njit(function, forceinline=True, **_HELPER_OPTIONS)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep its machine code on disk."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder())
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def cache_folder() -> Path:
    """The first writable cache folder, named after the source: Numba's key ignores callees."""
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    name = digest.hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), user_cache):
        if root and _is_writable(folder := Path(root, "crouzeix-hpc", name)):
            return folder
    return _private_temporary_folder() / name


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir(), f"crouzeix-hpc-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    # Cached code is executed, so a folder that someone else made cannot be trusted.
    return folder if folder.lstat().st_uid == os.getuid() else Path(tempfile.mkdtemp())
