"""Random starts that are drawn again while they lie outside the domain."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...functions.model import Model
from .board import Board


def are_outside(model: Model, board: Board, points: Array) -> Array:
    """Where a run would end at once, since a function or the objective's gradient is not finite."""
    outside = np.zeros(len(points), bool)
    for k, x in enumerate(points):
        board.counts[1] = k
        f, gradient = model.evaluate(x)
        is_finite = np.isfinite(f) and np.isfinite(gradient).all()
        outside[k] = not (is_finite and (not model.setup.constraints or model.is_within_domain(x)))
    return outside


def redrawn(
    draw: Callable[[int], Array], most: int, test: Callable[[Array, Array], Array]
) -> Array:
    """For each run the first of its draws that is inside, or else its last.

    `draw` gives the starts of all the runs, by the number of the draw. `test` gets the positions of
    some runs and their starts, and says which are outside.
    """
    starts = draw(0)
    waiting = np.arange(len(starts))
    for number in range(1, most + 1):
        waiting = waiting[test(waiting, starts[waiting])]
        if not len(waiting):
            break
        starts[waiting] = draw(number)[waiting]
    return starts
