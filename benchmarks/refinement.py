"""Where refinement took a store's runs: python -m benchmarks.refinement REFINED.zarr"""

import sys
from itertools import groupby

import numpy as np
from tabulate import tabulate

from crouzeix_hpc.problems.crouzeix.plateaus import HALF_WIDTH
from crouzeix_hpc.store.reader import StoreReader

EDGES = [0, 0.5 + HALF_WIDTH, 0.505, 1 - HALF_WIDTH, 1 + HALF_WIDTH, np.inf]
HEADINGS = ["n", "runs", "at 0.5", "to 0.505", "between", "at 1", "above 1"]


def main(path: str) -> None:
    table = []
    leftovers = []
    for n, readers in groupby(StoreReader(path).cases.values(), lambda reader: reader.case.n):
        counts = np.zeros(len(EDGES) - 1, int)
        for reader in readers:
            rows = reader.finished(["f", "d_norm_normalized"])
            counts += np.histogram(rows["f"], EDGES)[0]
            for k in np.flatnonzero((rows["f"] >= EDGES[2]) & (rows["f"] < EDGES[3])):
                leftovers.append([reader.case.name, *(values[k] for values in rows.values())])
        table.append([n, counts.sum(), *counts])
    table.append(["all", *np.sum([row[1:] for row in table], axis=0)])
    print(tabulate(table, HEADINGS, "github", intfmt=","), end="\n\n")
    print(tabulate(leftovers, ["between", "run", "f", "normalized ‖d‖"], "github", ".8g"))


if __name__ == "__main__":
    main(*sys.argv[1:])
