"""The JIT options."""

import os
import threading
from collections.abc import Callable
from typing import Any

import numba

from .cache import cache_folder

# The releases whose private classes `link_only` was tested with. Others compile more slowly.
_KNOWN_NUMBAS = {(0, 68)}
TAKES_SHORTCUT = numba.version_info.short in _KNOWN_NUMBAS and not os.environ.get(
    "CROUZEIX_PUBLIC_NUMBA"
)

# No fast-math: every fused multiply-add is spelled out, so no bit depends on the optimizer.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
if TAKES_SHORTCUT:
    from .link_only import LinkOnlyCompiler, ignore_constants

    _HELPER_OPTIONS["pipeline_class"] = LinkOnlyCompiler
# Numba takes the folder from a setting of the whole process, and two threads may import at once.
_setting_folder = threading.Lock()


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernel functions call."""
    return numba.njit(function, forceinline=False, **_HELPER_OPTIONS)  # or it is inherited


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that must dissolve into its caller."""
    dispatcher = numba.njit(function, forceinline=True, **_HELPER_OPTIONS)
    if TAKES_SHORTCUT and not numba.config.DISABLE_JIT:
        ignore_constants(dispatcher)
    return dispatcher


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep its machine code on disk."""
    folder = str(cache_folder(TAKES_SHORTCUT, function.__code__.co_filename))
    with _setting_folder:
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder
        try:
            return numba.njit(function, cache=True, **_OPTIONS)
        finally:
            numba.config.CACHE_DIR = users_folder
