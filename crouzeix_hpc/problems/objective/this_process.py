"""The calling process in the role of the objective's own."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, Self

from threadpoolctl import threadpool_limits

from ...arrays import Array
from ...functions.results import WrongResult
from ...threads import BLAS_VARIABLES
from .board import Board
from .calls import Models, Request, describe_failure
from .process import Failure, WrongForm
from .shipment import Shipment


class ThisProcess:
    def __init__(self, functions: Sequence[Any] | Shipment) -> None:
        self.checked_cases: set[str] = set()
        self._shipment = functions if isinstance(functions, Shipment) else None
        load = functions.unpack if isinstance(functions, Shipment) else lambda: functions
        self._models, self._modules = Models(load), dict[str, ModuleType]()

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

    def board_with(self, starts: Array, *shape: int) -> Board:
        return Board.with_starts(-1, starts, *shape)

    def ask(self, request: Request, _timeout: float) -> Any:
        try:
            return self._models.perform(request)
        except (Exception, SystemExit) as error:
            kind = WrongForm if isinstance(error, WrongResult) else Failure
            raise kind(describe_failure(error)) from error
