"""How the user's code reaches the workers, and how a change of it shows."""

import functools
import importlib
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from dask.system import CPU_COUNT
from hypothesis import given
from hypothesis import strategies as st

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.problems.objective.starts import read_starts
from tests.optimizers.functions import minimize
from tests.problems.objectives import barrier, bowl, job
from tests.support import assert_same_results, cli, file_contents, run, runs_done

SCRIPT = """
import os
import numpy as np
import crouzeix_hpc as cz
from helpers.shift import SHIFT

print("the script began")

def make(centre):
    def loss(x):
        open(f"process {os.getpid()}", "w").close()
        return (x - centre - SHIFT) @ (x - centre - SHIFT), 2 * (x - centre - SHIFT)
    return loss

cases = [
    {"objective": make(np.array([1.0, 2.0])), "variables": 2},
    {"objective": lambda x, a: (a * x[0] ** 2, [2 * a * x[0]]), "variables": 1,
     "parameters": {"a": 3}},
]
cz.run_campaign({"seed": 1, "runs": 300, "cases": cases}, "s.zarr")
"""


@pytest.mark.slow
def test_closures_of_a_script_without_a_guard_run_in_several_processes(tmp_path):
    (tmp_path / "helpers").mkdir()
    (tmp_path / "helpers/shift.py").write_text("SHIFT = 10\n")
    (tmp_path / "script.py").write_text(SCRIPT)
    finished = run(sys.executable, "script.py", cwd=tmp_path)
    assert (finished.stdout + finished.stderr).count("the script began") == 1
    results = cz.open_results(tmp_path / "s.zarr")
    assert results["loss_n2"]["x"].values - [11, 12] == pytest.approx(0, abs=1e-6)
    assert results["lambda_n1_a=3"]["f"].values == pytest.approx(0, abs=1e-12)
    assert len(list(tmp_path.glob("process *"))) >= min(2, CPU_COUNT)


@pytest.mark.slow
def test_resuming_extends_bit_for_bit_and_refuses_a_change_by_name(tmp_path):
    (model := tmp_path / "My Model.py").write_text(
        "from sibling import POWER\n"
        "def loss(x, w):\n    return w * (x**POWER).sum(), w * POWER * x ** (POWER - 1)\n"
    )
    (sibling := tmp_path / "sibling.py").write_text("POWER = 4\n")
    np.save(starts := tmp_path / "starts.npy", rows := np.arange(24.0).reshape(12, 2))

    def campaign(runs, store="s.zarr", w=2):
        table = {"objective": f"{model}:loss", "starts": starts, "parameters": {"w": w}}
        return cz.run_campaign(job("", runs, **table), tmp_path / store)

    campaign(8)
    before = file_contents(tmp_path / "s.zarr")
    with pytest.raises(cz.CrouzeixError, match="w=2"):
        campaign(12, w=3)
    sibling.write_text("POWER = 6\n")
    with pytest.raises(cz.CrouzeixError, match="code of `objective`.*loss has changed"):
        campaign(12)
    sibling.write_text("# A comment is no change.\nPOWER  =  4\n")
    np.save(starts, rows + (rows == 3))
    with pytest.raises(cz.CrouzeixError, match="`starts`.*have changed"):
        campaign(12)
    assert file_contents(tmp_path / "s.zarr") == before
    np.save(starts, rows)
    assert campaign(12).computed == 4
    campaign(12, "whole.zarr")
    assert_same_results(tmp_path / "s.zarr", tmp_path / "whole.zarr")


def of_callable(objective, runs=4, **table):
    return job("", runs, objective=objective, **table)


@pytest.mark.slow
def test_a_callable_is_known_by_its_values(tmp_path):
    prior = scipy.stats.norm(0, 1)  # whose pickle differs from call to call

    def raised(height, below=np.inf):
        @functools.wraps(bowl)
        def wrapper(x):
            value, gradient = bowl(x)
            return value + prior.std() * height * (value < below), gradient

        return wrapper

    cz.run_campaign(of_callable(raised(0.0)), store := tmp_path / "s.zarr", workers=1)
    prior.rvs()
    assert cz.run_campaign(of_callable(raised(0.0), 6), store, workers=1).computed == 2
    before = file_contents(store)
    with pytest.raises(cz.StoreError, match=r"changed: at the start of run 0 .* there and .* here"):
        cz.run_campaign(of_callable(raised(1e-6), 8), store)
    with pytest.raises(cz.StoreError, match=r"at the end of run 0 .* there and -5.0 here"):
        cz.run_campaign(of_callable(raised(-5.0, below=1e-6), 8), store)
    assert file_contents(store) == before


@pytest.mark.slow
def test_each_campaign_reads_the_data_afresh_and_a_resume_sees_it_change(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fit.py").write_text(
        "FLOOR = float(open('floor.txt').read())\ndef loss(x): return x @ x + FLOOR, 2 * x\n"
    )
    for floor in (1, 2):
        Path("floor.txt").write_text(str(floor))
        result = cz.run_campaign(of_callable("fit.py:loss"), f"{floor}.zarr", workers=1)
        assert result.lowest_f == pytest.approx(floor)
    with pytest.raises(cz.StoreError, match="the objective has changed"):
        cz.run_campaign(of_callable("fit.py:loss", 5), "1.zarr")


@pytest.mark.slow
def test_a_worker_whose_data_differs_from_the_drivers_makes_no_run(tmp_path):
    (tmp_path / "fit.py").write_text(
        "import os\nos.mkdir(f'{__file__}.{os.getpid()}')\n"
        "import glob\nFLOOR = len(glob.glob(f'{__file__}.*'))\n"
        "def loss(x): return x @ x + FLOOR, 2 * x\n"
    )
    (path := tmp_path / "job.toml").write_text(
        'seed = 1\nruns = 4\n[[cases]]\nobjective = "fit.py:loss"\nvariables = 2\n'
    )
    said = cli("run", path, "--store", tmp_path / "s.zarr", "--workers", 1, status=1).stderr
    assert "the objective is another function" in said and runs_done(tmp_path / "s.zarr") == 0


@pytest.mark.slow
def test_a_module_travels_as_it_is_in_memory_or_the_job_is_refused(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    text = "import threading\nC, LOCK = 1, None\ndef loss(x): return x @ x + C, LOCK and 0 or 2 * x"
    (path := tmp_path / "model_in_memory.py").write_text(text)
    model = importlib.import_module("model_in_memory")
    model.C = 5
    path.write_text(text.replace("+ C", "+ 99"))
    assert cz.run_campaign(of_callable(model.loss), tmp_path / "s.zarr").lowest_f == 5
    model.LOCK = threading.Lock()  # with which it can only be imported afresh
    with pytest.raises(cz.InputError, match=r"differs .* gives \d\.\d+ here, and 10\d\.\d+ there"):
        cz.run_campaign(of_callable(model.loss), tmp_path / "refused.zarr")


@pytest.mark.slow
def test_jax_keeps_its_double_precision(tmp_path):
    (tmp_path / "script.py").write_text(
        "import jax, crouzeix_hpc as cz\njax.config.update('jax_enable_x64', True)\n"
        "f = jax.jit(jax.value_and_grad(lambda x: ((x - 1) ** 2).sum() + 0.1))\n"
        "job = dict(seed=1, runs=4, cases=dict(objective=f, variables=2))\n"
        "print(cz.run_campaign(job, 's.zarr', workers=1).lowest_f)"
    )
    assert float(run(sys.executable, "script.py", cwd=tmp_path).stdout) == 0.1


@pytest.mark.parametrize("outside", [np.inf, (np.inf, None), (np.ma.masked, [0, 0]), np.ma.masked])
def test_a_point_outside_the_domain_needs_no_gradient(outside):
    rows = minimize(lambda x: barrier(x) if (x > 0).all() else outside, [[9, 0.1], [-1, 1]])
    assert rows["f"] == pytest.approx([2, np.nan], nan_ok=True)


def test_labelled_tables_are_starts_and_an_array_of_parameters_gets_a_warning():
    rows = [[0.5, 1.0], [2.0, 3.0]]
    for table in (pd.DataFrame(rows, columns=["a", "b"]), xr.DataArray(rows)):
        assert load_job(job("bowl", 2, starts=table)).cases[0].starts == rows
    with pytest.warns(cz.ObjectiveWarning, match=r"each of the 2 items of `centre`.*\[centre\]"):
        assert len(load_job(job("bowl", parameters={"centre": np.arange(2)})).all_cases) == 2
    with warnings.catch_warnings(action="error"):
        assert len(load_job(job("bowl", parameters={"centre": [np.ones(2)]})).all_cases) == 1


@pytest.mark.parametrize("variables", [1, 2, 3])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("is_named", [False, True])
def test_starts_are_read_as_pandas_writes_them(variables, index, is_named, tmp_path):
    rows = np.arange(4.0 * variables).reshape(4, -1)
    table = pd.DataFrame(rows, columns=list("abc"[:variables]) if is_named else None)
    table.to_csv(tmp_path / "starts.csv", index=index)
    assert read_starts("starts.csv", tmp_path, variables, 3).tolist() == rows.tolist()


def test_what_cannot_be_sent_or_found_is_named_before_a_store_is_made(tmp_path):
    lock = threading.Lock()
    for objective, message in [
        (lambda x: lock and bowl(x), "cannot be sent"),
        (f"{tmp_path}/absent.py:f", "absent.py"),
        ("absent.module:f", "names no module"),
        (job("bwol")["cases"][0]["objective"], "has no function `bwol`.*bowl"),
        ("no colon", "FILE.py:NAME"),
    ]:
        with pytest.raises(cz.InputError, match=message):
            cz.run_campaign(job("", objective=objective), tmp_path / "s.zarr")
    assert not (tmp_path / "s.zarr").exists()


@given(
    rows=st.lists(st.lists(st.floats(-1e300, 1e300), min_size=3, max_size=3), min_size=1),
    separator=st.sampled_from([",", ", ", ";", "\t", "  "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    header=st.sampled_from([[], [["x1", "x2", "x3"]], [["# mine"]]]),
)
def test_starts_are_read_exactly_from_text(
    tmp_path_factory, rows, separator, encoding, end, header
):
    folder = tmp_path_factory.mktemp("starts")
    text = end.join(separator.join(map(str, row)) for row in header + rows)
    (folder / "starts.txt").write_bytes(text.encode(encoding))
    assert read_starts("starts.txt", folder, 3, len(rows)).tolist() == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,oops\n", "line 2: 'oops' is not a number"),
        ("1,2\n3\n4,5\n", "line 2 has 1 numbers"),
        ("1,2\n", r"shape \(1, 2\), but the job needs \(2, 2\)"),
        ("1,2\n3,nan\n", "run 1 .* not real and finite|line 2"),
        ("x,y\nNA,2\n3,4\n5,6\n", "line 2: 'NA'"),
        ("x,y\n#DIV/0!,2\n3,4\n5,6\n", "line 2: '#DIV/0!'"),
        ("0,1\n2,3\n4,5\n", "line 1 may be column numbers"),
        ("", "shape"),
    ],
)
def test_wrong_starts_are_named(text, message, tmp_path):
    (tmp_path / "starts.csv").write_text(text)
    with pytest.raises(cz.InputError, match=message):
        read_starts("starts.csv", tmp_path, 2, 2)
