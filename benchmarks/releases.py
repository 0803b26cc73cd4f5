"""This kernel beside another release's, in turns on one core.

    git archive --prefix=old/ ead338a | tar -x
    python -m benchmarks.releases old [paper|normalized] [RUNS]

`paper` takes the first runs of the paper's 48 cases, and `normalized` those of n = m = 10.
"""

import json
import subprocess
import sys
from collections import defaultdict
from typing import Any

import numpy as np
from tabulate import tabulate

from crouzeix_hpc.campaign.job import load_job

# It runs in either checkout, so it keeps to what every release has.
SERVER = """
import json, sys
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.task import Task, run_task
for line in sys.stdin:
    job, first, count = json.loads(line)
    job = load_job(job)
    rows = run_task(Task(job, job.all_cases[0], first, count)).rows
    print(json.dumps([rows[name].tolist() for name in ("seconds", "iterations", "f")]), flush=True)
"""
TURNS = 4


def ask(server: Any, *request: Any) -> Any:
    print(json.dumps(request), file=server.stdin, flush=True)
    return np.array(json.loads(server.stdout.readline()))


def measures(method: str, seconds: Any, iterations: Any, f: Any) -> dict[str, float]:
    if method == "paper":
        shares = {f"% at {value}": np.mean(abs(f - value) < 5e-4) for value in (0.5, 0.84375, 1)}
        facts = {"CPU s": seconds.sum(), "iterations": iterations.mean()}
        return facts | {name: 100 * share for name, share in shares.items()}
    is_low = f < 0.505
    return {
        "CPU s for each below 0.505": seconds.sum() / is_low.sum(),
        "% below 0.505": 100 * is_low.mean(),
        "their median f − 0.5": np.median(f[is_low]) - 0.5,
        "their 90th percentile": np.quantile(f[is_low], 0.9) - 0.5,
    }


def main(checkout: str, method: str = "paper", runs: str = "400") -> None:
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", SERVER]
    count = int(runs) // TURNS
    groups = defaultdict(list)
    with (
        subprocess.Popen(command, cwd=checkout, **pipes) as old,
        subprocess.Popen(command, **pipes) as new,
    ):
        for n, m, field, *_ in load_job("paper").all_cases:
            job = {
                "seed": 1,
                "runs": 1,
                "method": method,
                "cases": {"n": n, "m": m, "field": field},
            }
            for turn in range(TURNS if method == "paper" or n == m == 10 else 0):
                both = [ask(server, job, turn * count, count) for server in (old, new)]
                for group in (f"n = {n}" if method == "paper" else field, "all"):
                    groups[group].append(both)
    groups["all"] = groups.pop("all")
    rows = []
    for group, turns in groups.items():
        before, after = (measures(method, *np.hstack(side)) for side in zip(*turns, strict=True))
        gain = next(iter(before.values())) / next(iter(after.values()))
        rows.append([group, f"{gain:.2f}", *(f"{before[k]:.4g} → {after[k]:.4g}" for k in after)])
    print(tabulate(rows, ["", "times as fast", *after], "github"))


if __name__ == "__main__":
    main(*sys.argv[1:])
