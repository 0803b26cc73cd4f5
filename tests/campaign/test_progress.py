"""The rate and the time left, on a simulated clock."""

import time

import numpy as np
import pytest

from crouzeix_hpc.campaign.costs import Costs
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import Plan
from crouzeix_hpc.campaign.progress import Progress
from crouzeix_hpc.campaign.progress_display import describe_pace, format_rate
from crouzeix_hpc.campaign.sample import Sample
from crouzeix_hpc.store.reader import StoreReader
from crouzeix_hpc.store.writer import lay_out


@pytest.mark.parametrize("wrong_by", [1 / 25, 1, 25])
@pytest.mark.parametrize("seconds", [4, 60])
def test_the_time_left_is_right_from_the_first_run_on(wrong_by, seconds, tmp_path, monkeypatch):
    cases = {"n": 2, "m": [2, 3], "field": "real"}
    plan, now = Plan(load_job({"seed": 1, "runs": 10, "cases": cases})), [0.0]
    lay_out(tmp_path / "s.zarr", plan.attributes(), plan.rows)
    store = StoreReader(tmp_path / "s.zarr")
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    progress = Progress(store, Costs(dict.fromkeys(plan.rows, wrong_by * seconds)))
    now[0], progress.threads = 1000.0, 1  # after a long wait in the queue
    assert describe_pace(progress.snapshot()) == "no run has ended yet"
    for done, case in enumerate(np.repeat([0, 1], 10), 1):
        for _ in range(seconds // 2):
            progress.snapshot()
            now[0] += 2
        progress.record(list(plan.rows)[case], Sample(done=1))
        progress.costs.record(list(plan.rows)[case], 1, seconds)
        assert progress.rates() == pytest.approx((1 / seconds, (20 - done) * seconds))


def test_a_slow_rate_keeps_two_digits():
    rates = 0.0004, 0.29, 2.94, 283.4, 12345
    assert list(map(format_rate, rates)) == ["0.00040", "0.29", "2.9", "283", "12,345"]
