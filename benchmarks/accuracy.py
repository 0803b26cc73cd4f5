"""A store's final pairs against the independent evaluator.

    python -m benchmarks.accuracy STORE [SAMPLE]

It takes the first SAMPLE runs of each case, and every run below 0.5 + 1e-12. That evaluator
works in doubles, so where the two differ, a proof decides.
"""

import multiprocessing
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from crouzeix_hpc import certify
from crouzeix_hpc.store.reader import StoreReader
from tests.reference import reference_ratio

TOLERANCE = 1e-9


def relative_error(c: Any, A: Any, f: float) -> tuple[float, bool]:
    """Also whether it took a proof."""
    with suppress(AssertionError), np.errstate(all="ignore"):
        if (error := abs(f / reference_ratio(c, A) - 1)) <= TOLERANCE / 10:
            return error, False
    proof = certify(c, A, TOLERANCE / 10)
    return max(abs(f / proof.lower - 1), abs(f / proof.upper - 1)), True


def main(path: str, sample: str = "420") -> int:
    errors = []
    lowest_count = 0
    proof_count = 0
    with multiprocessing.get_context("spawn").Pool() as pool:
        for case, reader in StoreReader(path).cases.items():
            rows = reader.finished(["c", "A", "f"])
            is_lowest = rows["f"] < 0.5 + 1e-12
            chosen = np.isfinite(rows["f"]) & ((rows["run"] < int(sample)) | is_lowest)
            if not chosen.any():
                continue
            runs = zip(*(rows[name][chosen] for name in ("c", "A", "f")), strict=True)
            error, is_proved = np.array(pool.starmap(relative_error, runs, 1)).T
            proof_count += int(is_proved.sum())
            worst = rows["run"][chosen][error.argmax()]
            print(
                f"{case.name}: {len(error)} runs, worst {error.max():.1e} (run {worst})", flush=True
            )
            errors.extend(error)
            lowest_count += is_lowest.sum()
    misses = np.sum(~(np.array(errors) <= TOLERANCE))
    print(f"{len(errors):,} runs, {lowest_count:,} of them below 0.5 + 1e-12; {proof_count} proved")
    print(f"Largest relative difference {max(errors):.1e}; {misses} beyond {TOLERANCE}")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
