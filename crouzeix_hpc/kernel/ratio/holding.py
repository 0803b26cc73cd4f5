"""Which variables are held, and the way between all variables and the free ones."""

from __future__ import annotations

import numpy as np

from ...ratio_settings import Hold
from ..machine.jit import inlined
from ..machine.lanes import LANES
from ..machine.memory import Ints, Reals, Struct, reals
from .frame import Frame

NOTHING, ROOT, POLYNOMIAL, MATRIX = range(4)


class Holding(Struct):
    kind: int
    count: int
    free: Ints  # ascending positions among all variables
    pair: Reals  # all variables, of which the held ones stay
    gradient: Reals

    def __init__(self, frame: Frame, hold: Hold) -> None:
        super().__init__()
        self.kind = {"p": POLYNOMIAL, "A": MATRIX, None: ROOT if hold.multiplicity else NOTHING}[
            hold.fix
        ]
        is_free = np.full(frame.first_entry + frame.entry_count, hold.fix != "A")
        is_free[: frame.first_entry] = hold.fix != "p"
        is_free[: hold.multiplicity] = False
        self.free = np.flatnonzero(np.tile(is_free, 1 if frame.is_real else 2)).astype(np.int64)
        self.count = len(self.free)
        self.pair = reals(frame.length)
        self.gradient = reals(frame.length)


@inlined
def take_free(holding: Holding, everything: Reals, free: Reals) -> None:
    """Copy the free variables out of all. The two may be one vector."""
    for index in range(holding.count):
        free[index] = everything[holding.free[index]]
    for index in range(holding.count, (holding.count + LANES - 1) & -LANES):
        free[index] = 0.0


@inlined
def put_free(holding: Holding, free: Reals, everything: Reals) -> None:
    for index in range(holding.count):
        everything[holding.free[index]] = free[index]
