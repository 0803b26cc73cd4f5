"""`workers=0`, and which libraries a campaign needs."""

import json
import sys
import threading
import traceback

import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from tests.problems.objectives import bowl, faulty_job, job
from tests.support import DOMAIN_JOB, assert_same_results, cli, run, runs_done, write_job

RATIO_JOB = {"seed": 1, "runs": 30, "cases": {"n": [2, 3], "m": 3, "field": ["real", "complex"]}}
WITHOUT = "import sys\nsys.modules.update(dict.fromkeys(sys.argv[1:]))\nimport crouzeix_hpc as cz\n"


@pytest.mark.slow
@pytest.mark.parametrize("asked", [RATIO_JOB, DOMAIN_JOB | {"runs": 10}, job("two_wells")])
def test_it_gives_the_bits_of_dask_and_either_resumes_the_other(asked, tmp_path):
    cz.run_campaign(asked, tmp_path / "here.zarr", workers=0)
    cz.run_campaign(asked | {"runs": 3}, mixed := tmp_path / "mixed.zarr", workers=0)
    cz.run_campaign(asked | {"runs": 8}, mixed, workers=2)
    assert cz.run_campaign(asked, mixed, workers=0).computed > 0
    assert_same_results(mixed, tmp_path / "here.zarr")
    assert [record["runs"] > 0 for record in cz.status(mixed)["executions"]] == [True] * 3


def test_the_objective_is_called_as_it_is_and_its_exception_is_the_cause(tmp_path):
    lock, threads = threading.Lock(), set()

    def held(x):
        with lock:  # with which it could not be sent
            threads.add(threading.current_thread())
        return bowl(x)

    assert cz.run_campaign(job("", objective=held), tmp_path / "a.zarr", workers=0).lowest_f < 1e-20
    assert threads == {threading.current_thread()}
    finders, modules = list(sys.meta_path), set(sys.modules)
    with pytest.raises(cz.ObjectiveError, match="run 7.*\n.*\n.*objectives.py") as caught:
        cz.run_campaign(faulty_job("raises"), tmp_path / "b.zarr", workers=0)
    *_, (frame, _) = traceback.walk_tb(caught.value.__cause__.__traceback__)
    assert frame.f_locals["x"].tolist() == [7, 77] and runs_done(tmp_path / "b.zarr") == 7
    assert sys.meta_path == finders and "objectives" not in set(sys.modules) - modules


@pytest.mark.slow
def test_a_breakpoint_in_the_objective_stops_the_command(tmp_path):
    (tmp_path / "model.py").write_text("def f(x):\n    breakpoint()\n    return x @ x, 2 * x\n")
    table = '[[cases]]\nobjective = "model.py:f"\nvariables = 1\nstarts = [[0.25]]\n'
    (tmp_path / "job.toml").write_text(f"seed = 1\nruns = 1\n{table}")
    command = "run", "job.toml", "--store", "s.zarr", "--workers", 0
    typed = "p x * 2\n" + "continue\n" * 100
    assert "(Pdb) array([0.5])" in cli(*command, cwd=tmp_path, input=typed).stdout


@pytest.mark.slow
def test_it_needs_no_heavy_library_but_its_own(tmp_path):
    calls = f"cz.run_campaign({job('bowl')}, 'a', workers=0); cz.summary('a'); cz.status('a')\n"
    calls += f"assert cz.verify(cz.run_campaign({RATIO_JOB}, 'b', workers=0).store).is_sound"
    absent = "dask distributed dask_jobqueue bokeh cvxopt matplotlib xarray h5py jinja2"
    run(sys.executable, "-c", WITHOUT + calls, *absent.split(), cwd=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("absent", ["bokeh", "distributed.dashboard.components.scheduler"])
def test_without_bokeh_or_dasks_page_only_the_page_is_lost(absent, tmp_path):
    command = f"run {write_job(tmp_path / 'job.toml', 3)} --store s.zarr --workers 1".split()
    calls = f"from crouzeix_hpc.cli import main; sys.argv[1:] = {command}; main()"
    said = run(sys.executable, "-c", WITHOUT + calls, absent, cwd=tmp_path)
    assert "no Campaign page" in said.stderr and runs_done(tmp_path / "s.zarr") == 12


@pytest.mark.slow
def test_without_cvxopt_only_the_upper_bound_is_lost():
    calls = "result = cz.extremal([[1, 2], [0, -1]]); print(round(result.psi, 8), result.upper)"
    said = run(sys.executable, "-c", WITHOUT + calls, "cvxopt")
    assert said.stdout == "1.89043202 nan\n" and "pip install cvxopt" in said.stderr


def test_a_job_and_its_store_name_their_problem(tmp_path):
    cz.run_campaign(job("bowl") | {"Problem": "Objective"}, store := tmp_path / "s.zarr", workers=0)
    root = json.loads((store / "zarr.json").read_text())
    assert root["attributes"]["problem"] == "objective"
    root["attributes"]["problem"] = "os:abort"
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(cz.StoreError, match="'os:abort' is not known.*crouzeix, domain"):
        cz.status(store)
    with pytest.raises(cz.InputError, match=r"\['function'\].*`objective` for objective"):
        load_job({"seed": 1, "runs": 1, "cases": {"function": "model.py:f"}})
    with pytest.raises(cz.InputError, match="domain` is missing"):
        load_job(RATIO_JOB | {"problem": "domain"})
