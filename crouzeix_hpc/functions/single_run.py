"""One run on a model, with its path."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..optimizers import Result
from ..settings import BfgsSettings
from .model import Model


def run_once(
    model: Model,
    start: Array,
    settings: BfgsSettings,
    on_iteration: Callable[[Array, float], object] = lambda _x, _f: None,
    evaluate: Callable[[Array], Any] | None = None,
) -> tuple[Result, Array]:
    """Also returns f at the start and after each iteration, and last of all the final f."""
    optimizer, history = model.optimizer(settings), list[float]()
    optimizer.start(start, model.begin(start))
    while True:
        with np.errstate(all="ignore"):
            result = optimizer.tell(*(evaluate or model.evaluate)(optimizer.ask()))
        count, x, f = (result.iterations, result.x, result.f) if result else optimizer.progress()
        while len(history) <= count:
            history.append(f)
            if len(history) > 1:
                on_iteration(x.copy(), f)
        if result:
            return result, np.array(history if history[-1] == f else [*history, f])
