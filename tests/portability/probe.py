"""What another CPU or compiler must reproduce: the reference pairs, and a campaign's bits.

python -m tests.portability.probe OUT.zarr [EXPECTED.zarr]
"""

import sys

import numpy as np
import zarr

import crouzeix_hpc as cz
from tests.pairs import reference_pairs

CASES = [
    {"n": [2, 3, 5], "m": 3, "field": ["real", "complex"]},
    {"n": 8, "m": 7, "field": ["real", "complex"]},
]


def run_campaigns(store):
    cz.run_campaign({"seed": 1, "runs": 100, "cases": CASES}, f"{store}/paper")
    cz.run_campaign({"seed": 1, "runs": 50, "alpha": 60, "cases": CASES}, f"{store}/overflowing")
    cz.run_refinement(f"{store}/paper", f"{store}/refined", limit=3)


def arrays(store):
    return {
        f"{campaign}/{name}": member[:].tobytes()
        for campaign in ("paper", "overflowing", "refined")
        for name, member in zarr.open_group(f"{store}/{campaign}", mode="r").members(max_depth=None)
        if isinstance(member, zarr.Array) and not name.endswith("seconds")
    }


def main(store, expected=None):
    errors = [abs(cz.ratio(c, A).value / f - 1) for c, A, f in reference_pairs()]
    assert np.max(errors) < 1e-10
    run_campaigns(store)
    execution = cz.open_results(f"{store}/paper").attrs["executions"][0]
    print(f"{execution['cpu']}, Numba {execution['versions']['numba']}")
    print(f"{len(errors)} reference pairs within {max(errors):.1e}")
    if expected:
        ours, theirs = arrays(store), arrays(expected)
        differing = [name for name in theirs if ours[name] != theirs[name]]
        assert theirs and not differing, differing
        print(f"All {len(theirs)} arrays have the same bits")


if __name__ == "__main__":
    main(*sys.argv[1:])
