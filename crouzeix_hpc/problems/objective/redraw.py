"""Random starts that are drawn again while they lie outside the domain."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...functions.model import Model
from .shared_state import SharedState


def are_outside(model: Model, shared: SharedState, points: Array) -> Array:
    """Mark the points at which a function or the objective's gradient is not finite."""
    outside = np.zeros(len(points), bool)
    for k, x in enumerate(points):
        shared.position = k
        f, gradient = model.evaluate(x)
        is_finite = np.isfinite(f) and np.isfinite(gradient).all()
        if is_finite and model.setup.constraints:
            is_finite = model.is_within_domain(x)
        outside[k] = not is_finite
    return outside


def redrawn(
    draw: Callable[[int], Array], most: int, test: Callable[[Array, Array], Array]
) -> Array:
    """Return for each run the first of its draws that is inside, or else its last.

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
