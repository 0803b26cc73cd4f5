"""Optimizers that know no problem. Each asks for a point, and is told f and its gradient there."""

from typing import ClassVar, NamedTuple, Protocol

from ..arrays import Array


class Result(NamedTuple):
    """Its fields are named as a store's arrays."""

    x: Array
    f: float
    d_norm: float
    f_variation: float
    f_start: float
    d_norm_start: float
    stop_reason: int  # the code of a StopReason
    iterations: int
    evaluations: int


class Optimizer(Protocol):
    """For one run at a time, of a fixed number of variables."""

    supports: ClassVar[frozenset[str]]  # what a problem may have, of "kinks" and "domain"

    def start(self, x: Array) -> None: ...

    def ask(self) -> Array:
        """The point at which f is needed next. The array is the caller's own."""

    def tell(self, f: float, gradient: Array) -> Result | None:
        """An f that is not finite marks a point outside the domain. None while the run goes on."""
