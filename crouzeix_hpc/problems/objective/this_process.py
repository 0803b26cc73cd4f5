"""The calling process in the role of the objective's own."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any, Self

from threadpoolctl import threadpool_limits

from ...arrays import Array
from ...threads import BLAS_VARIABLES
from .board import Board
from .calls import Objective, WrongResult, describe_failure
from .process import Failure, WrongForm
from .shipment import Shipment


class ThisProcess:
    def __init__(self, objective: Objective | Shipment) -> None:
        self.checked_cases: set[str] = set()
        self._objective, self._modules = objective, dict[str, ModuleType]()
        self._shipment = objective if isinstance(objective, Shipment) else None

    @contextmanager
    def entered(self) -> Iterator[Self]:
        """With one BLAS thread, for the same bits as elsewhere; and with the modules that a job
        names in place of any that the caller has imported, which may be older."""
        shipment, names = self._shipment, self._shipment.modules if self._shipment else {}
        hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.modules.update(self._modules)
        sys.meta_path[:0] = [shipment] if shipment else []
        try:
            with threadpool_limits(None if os.environ.keys() & BLAS_VARIABLES else 1):
                yield self
        finally:
            sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not shipment]
            self._modules = {name: sys.modules.pop(name) for name in names if name in sys.modules}
            sys.modules.update(hidden)

    def board_with(self, starts: Array) -> Board:
        return Board.with_starts(-1, starts)

    def ask(self, request: tuple[Any, ...], _board: Board, _timeout: float) -> Any:
        work, parameters, *arguments = request
        try:
            if isinstance(self._objective, Shipment):
                self._objective = self._objective.unpack()
            return work(partial(self._objective, **parameters), *arguments)
        except Exception as error:
            kind = WrongForm if isinstance(error, WrongResult) else Failure
            raise kind(describe_failure(error)) from error
