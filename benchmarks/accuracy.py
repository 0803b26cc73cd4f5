"""A store's final pairs against the independent evaluator.

    python -m benchmarks.accuracy STORE [SAMPLE]

It takes the first SAMPLE runs of each case, and every run below 0.5 + 1e-12.
"""

import multiprocessing
import sys

import numpy as np

from crouzeix_hpc.store.reader import StoreReader
from tests.reference import reference_ratio

TOLERANCE = 1e-9


def main(path: str, sample: str = "420") -> int:
    errors, lowest_count = [], 0
    with multiprocessing.get_context("spawn").Pool() as pool:
        for case, reader in StoreReader(path).cases.items():
            rows = reader.finished(["c", "A", "f"])
            is_lowest = rows["f"] < 0.5 + 1e-12
            chosen = np.isfinite(rows["f"]) & ((rows["run"] < int(sample)) | is_lowest)
            pairs = zip(rows["c"][chosen], rows["A"][chosen], strict=True)
            error = np.abs(rows["f"][chosen] / pool.starmap(reference_ratio, pairs) - 1)
            worst = rows["run"][chosen][error.argmax()]
            print(
                f"{case.name}: {len(error)} runs, worst {error.max():.1e} (run {worst})", flush=True
            )
            errors.extend(error)
            lowest_count += is_lowest.sum()
    misses = np.sum(~(np.array(errors) <= TOLERANCE))
    print(f"{len(errors):,} runs, {lowest_count:,} of them below 0.5 + 1e-12")
    print(f"Largest relative difference {max(errors):.1e}; {misses} beyond {TOLERANCE}")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
