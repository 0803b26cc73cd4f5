"""The errors that are the user's to fix. The command line prints them without a traceback."""

import re
from typing import Any


class CrouzeixError(Exception):
    """The base of every error that this package raises on purpose."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without calling `__init__`, since a subclass's arguments need not be its
        message."""
        return BaseException.__new__, (type(self), *self.args), vars(self)


class InputError(CrouzeixError, ValueError):
    """A matrix, polynomial, job file or option that cannot be used."""


class AccuracyError(InputError):
    """A pair so ill-conditioned that the answer cannot be had to 1e-9."""


class StoreError(CrouzeixError):
    """A store that cannot be read or written as asked."""


class ClusterError(CrouzeixError):
    """Workers that cannot be started, reached or kept."""


class ObjectiveError(CrouzeixError):
    """The user's objective raised an exception, did not return, or ended its process."""


class AccuracyWarning(UserWarning):
    """A part of a result is NaN, since doubles cannot give it."""


class ObjectiveWarning(UserWarning):
    """The user's objective runs, but may not be what was meant: its gradient is wrong, say."""


class StoreWarning(UserWarning):
    """A store lacks part of what its job made."""


class Interrupted(KeyboardInterrupt):
    """A signal, or the end of the walltime, asks the driver to commit and stop."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number


def describe_type(value: object) -> str:
    """Name a value's type for a message, as in "a zarr MemoryStore" or "a dict"."""
    package = type(value).__module__.partition(".")[0]
    name = type(value).__name__
    if package not in ("builtins", "__main__"):
        name = f"{package} {name}"
    return "None" if value is None else f"{'an' if name[0] in 'aeiouAEIOU' else 'a'} {name}"


def in_one_line(error: ObjectiveError) -> str:
    """Return an error's first line, and the exception that its traceback ends in, if it has one."""
    first, *rest = str(error).partition("\nx = ")[0].splitlines()
    has_traceback = any(line.startswith("Traceback") for line in rest)
    raised = [line for line in rest[1:] if has_traceback and re.match(r"[\w.]+(:|$)", line)]
    return " ".join([first, *raised[-1:]])[:500]
