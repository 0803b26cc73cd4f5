"""The user's functions in the process that calls them, and how their failure is told."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...functions.derivatives import in_doubles
from ...functions.model import Model, Setup, describe_exception
from ...functions.results import WrongResult
from .shared_state import SharedState


class EveryStartFails(Exception):
    pass


class Call(NamedTuple):
    """Asks the objective's process for `work(model, shared, *arguments)`."""

    work: Callable[..., Any]
    case: str
    setup: Setup
    shared: SharedState
    arguments: tuple[Any, ...]


class Reply(NamedTuple):
    result: Any = None
    failure: str = ""
    is_wrong_form: bool = False  # as against a fault in the running of the user's function


class Models:
    """Keeps a Model for each case, so that JAX compiles a function once."""

    def __init__(self, load: Callable[[], Sequence[Callable[..., Any]]]) -> None:
        self._load = load
        self._models = dict[str, Model]()
        self._functions: Sequence[Callable[..., Any]] = ()

    def perform(self, call: Call) -> Any:
        work, case, setup, shared, arguments = call
        with in_doubles(setup.gradients):
            self._functions = self._functions or self._load()
            if case not in self._models:
                self._models[case] = Model(self._functions, setup)
            model = self._models[case]
            model.on_call = shared.note_call
            model.first_error = ""
            with np.errstate(all="ignore"):  # trial points can be wild, and overflow is expected
                return work(model, shared, *arguments)


def describe_failure(error: BaseException) -> str:
    if isinstance(error, WrongResult | EveryStartFails):
        return str(error)
    return f"the objective raised an exception.\n{describe_exception(error)}"
