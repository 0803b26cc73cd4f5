"""Loading machine code. Where there is none, one process compiles it and the rest wait."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from numba.core import event
from numba.core.registry import cpu_target

from ...errors import CrouzeixError
from ...system import try_lock, without_garbage_collection
from .cache import cache_folder
from .jit import TAKES_SHORTCUT

# Longer than any compilation: the holder must be frozen.
_PATIENCE_SECONDS = 600.0
# Its warnings are the one level that Python shows to a user who has not set up logging.
logger = logging.getLogger("crouzeix_hpc")
# Numba's listeners hear every thread, so one thread's veto would end another's compilation.
_one_thread = threading.Lock()


class _NotCachedError(Exception):
    pass


class _Veto(event.Listener):
    """Numba reports the start of a compilation only once its cache has failed it."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def on_start(self, occurrence: Any) -> None:
        if occurrence.data["dispatcher"] is self.function:
            raise _NotCachedError

    def on_end(self, _occurrence: Any) -> None:
        pass


def _load_cached(signatures: dict[Any, tuple[Any, ...]]) -> bool:
    try:
        for function, signature in signatures.items():
            with event.install_listener("numba:compile", _Veto(function)):
                function.compile(signature)
    except _NotCachedError:
        return False
    return True


@contextmanager
def _turn_to_compile(module: str, what: str) -> Iterator[None]:
    """Wait until no other process compiles.

    Without a lock, two processes may compile at once, which is only slow.
    """
    folder = cache_folder(TAKES_SHORTCUT, module)
    file = None
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "compile.lock").open("ab")
    try:
        if file and try_lock(file.fileno()) is False:
            logger.warning("Waiting for another process, which is compiling %s.", what)
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while try_lock(file.fileno()) is False and time.monotonic() < deadline:
                time.sleep(0.2)
        yield
    finally:
        if file:
            file.close()


def load(
    examples: dict[Any, tuple[Any, ...]], what: str = "the kernel", duration: str = ""
) -> None:
    """Ready a module's entry points for arguments like these; a Struct's class stands for one."""
    if numba.config.DISABLE_JIT:
        raise CrouzeixError(
            "NUMBA_DISABLE_JIT is set, but the kernel runs only compiled. Unset it before Python "
            "starts; to debug a function of your own, call its `py_func`"
        )
    signatures = {
        function: tuple(getattr(a, "_numba_type_", None) or numba.typeof(a) for a in arguments)
        for function, arguments in examples.items()
    }
    with _one_thread, without_garbage_collection():
        if _load_cached(signatures):
            return
        with _turn_to_compile(next(iter(examples)).py_func.__code__.co_filename, what):
            if not _load_cached(signatures):
                duration = duration or ("up to a minute" if TAKES_SHORTCUT else "a few minutes")
                logger.warning("Compiling %s for this CPU. It takes %s, once.", what, duration)
                for function, signature in signatures.items():
                    function.compile(signature)


def compile_once(name: str, load_code: Callable[[], None]) -> None:
    """Fill the cache for other processes, unless that has been done, since loading takes a second.

    A mark that has outlived its code does no harm: then one of the others compiles.
    """
    mark = cache_folder(TAKES_SHORTCUT) / f"{name}.compiled"
    if numba.config.DISABLE_JIT or not mark.exists():
        load_code()
        with suppress(OSError):
            mark.touch()


def import_compiler() -> None:
    """Import the parts of Numba that it otherwise imports with the first machine code."""
    cpu_target.target_context.refresh()


def without_dispatch(function: Any) -> Any:
    """Return a loaded entry point for arguments of exactly its types, which take microseconds to
    find."""
    (compiled,) = function.overloads.values()
    return compiled.entry_point
