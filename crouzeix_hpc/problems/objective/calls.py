"""The user's functions in the process that calls them, and how their failure is told."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...functions.derivatives import in_doubles
from ...functions.model import Model, Setup, describe_exception
from ...functions.results import WrongResult
from .board import Board


class EveryStartFails(Exception):
    pass


class Request(NamedTuple):
    """For `work(model, board, *arguments)`."""

    work: Callable[..., Any]
    case: str
    setup: Setup
    board: Board
    arguments: tuple[Any, ...]


class Models:
    """One for each case, so that JAX compiles a function once."""

    def __init__(self, load: Callable[[], Sequence[Callable[..., Any]]]) -> None:
        self._load, self._models = load, dict[str, Model]()
        self._functions: Sequence[Callable[..., Any]] = ()

    def perform(self, request: Request) -> Any:
        work, case, setup, board, arguments = request
        with in_doubles(setup.gradients):
            self._functions = self._functions or self._load()
            if case not in self._models:
                self._models[case] = Model(self._functions, setup)
            model = self._models[case]
            model.on_call, model.first_error = board.note_call, ""
            with np.errstate(all="ignore"):  # trial points can be wild, and overflow is expected
                return work(model, board, *arguments)


def describe_failure(error: BaseException) -> str:
    if isinstance(error, WrongResult | EveryStartFails):
        return str(error)
    return f"the objective raised an exception.\n{describe_exception(error)}"
