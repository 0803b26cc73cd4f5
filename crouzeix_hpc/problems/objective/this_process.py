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
from .calls import Call, Models, describe_failure
from .process import Failure, WrongForm
from .shared_state import SharedState
from .shipment import Shipment


class ThisProcess:
    def __init__(self, functions: Sequence[Any] | Shipment) -> None:
        self.checked_cases: set[str] = set()
        self._shipment = functions if isinstance(functions, Shipment) else None
        load = functions.unpack if isinstance(functions, Shipment) else lambda: functions
        self._models = Models(load)
        self._modules = dict[str, ModuleType]()

    @contextmanager
    def entered(self) -> Iterator[Self]:
        """Set up one BLAS thread, for the same bits as elsewhere; and the modules that the job
        names, in place of any that the caller has imported, which may be older."""
        shipment = self._shipment
        names = self._shipment.modules if self._shipment else {}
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

    def share_starts(self, starts: Array, *shape: int) -> SharedState:
        return SharedState.with_starts(-1, starts, *shape)

    def ask(self, call: Call, _timeout: float) -> Any:
        try:
            return self._models.perform(call)
        except (Exception, SystemExit) as error:
            kind = WrongForm if isinstance(error, WrongResult) else Failure
            raise kind(describe_failure(error)) from error
