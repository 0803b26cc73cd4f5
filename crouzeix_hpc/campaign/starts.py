"""Heavy-tailed starting points: a function of (seed, alpha, n, m, field, run) alone."""

import numpy as np
from scipy.special import ndtri

from ..arrays import Array
from ..settings import count_variables
from ..store.schema import Case

_WORDS_PER_COUNT = 4


def starting_points(seed: int, alpha: float, case: Case, first_run: int, count: int) -> Array:
    """One row of variables for each run, each entry x·exp(αx²) with x standard normal.

    Philox can jump to any run, and NumPy keeps its raw stream the same from release to release,
    which it does not promise for `standard_normal`.
    """
    size = count_variables(case.n, case.m, case.is_real)
    counts_per_run = -(-size // _WORDS_PER_COUNT)
    stream = np.random.Philox(
        np.random.SeedSequence(seed, spawn_key=(case.n, case.m, int(case.is_real))),
        counter=first_run * counts_per_run,
    )
    words = stream.random_raw((count, counts_per_run * _WORDS_PER_COUNT))[:, :size]
    normal = ndtri(((words >> 12) + 0.5) * 2.0**-52)
    with np.errstate(over="ignore"):  # such a run is stored as not finite
        return normal * np.exp(alpha * normal * normal)
