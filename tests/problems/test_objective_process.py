"""The objective's process is an ordinary Python, and leaves nothing behind."""

import os
import re
import signal
import sys
import sysconfig
from pathlib import Path

import psutil
import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import plan_of
from crouzeix_hpc.campaign.task import run_task
from crouzeix_hpc.optimizers.batch import load_optimizer
from tests.problems.objectives import job
from tests.support import background, cli, is_alive, require, run, wait_for

pytestmark = pytest.mark.slow

MODEL = """
import multiprocessing, os
from concurrent.futures import ProcessPoolExecutor
from importlib.resources import files

import extension

CENTRE = float(files("data").joinpath("centre.txt").read_text())
pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
log = open(f"{os.getpid()}.log", "w")

def square(t):
    return (t - CENTRE) ** 2

def loss(x):
    log.write("call\\n")
    return sum(pool.map(square, x.tolist())), 2 * (x - CENTRE)
"""
EXTENSION = """#include <Python.h>
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "extension", 0, -1, 0};
PyMODINIT_FUNC PyInit_extension(void) { return PyModule_Create(&definition); }
"""
SCRIPT = """
import functools, multiprocessing
import crouzeix_hpc as cz

@functools.cache
def pool():
    return multiprocessing.get_context("spawn").Pool(1)

def square(t):
    return (t - 2) ** 2

def loss(x):
    return sum(pool().map(square, x.tolist())) + 3, 2 * (x - 2)

if __name__ == "__main__":
    job = {"seed": 1, "runs": 3, "cases": {"objective": loss, "variables": 2}}
    print(round(cz.run_campaign(job, "s.zarr", workers=1).lowest_f, 9))
"""
# At the start of run 7 it waits for a program, and leaves another to itself.
SOLVER = """
import subprocess

def loss(x):
    if x[0] == 7:
        subprocess.run("setsid sleep 300 & echo $! > orphan", shell=True)
        solver = subprocess.Popen(["sleep", "300"])
        open("solver", "w").write(str(solver.pid))
        try:
            solver.wait()
        finally:
            open("cleaned", "w").close()
    return x @ x, 2 * x
"""


def write_job(folder, objective, more=""):
    starts = [[run + 0.0, 0.5] for run in range(8)]
    table = f'[[cases]]\nobjective = "{objective}"\nvariables = 2\nstarts = {starts}\n'
    (folder / "job.toml").write_text(f"seed = 1\nruns = 8\n{more}\n{table}")


def test_an_extension_resources_a_pool_and_a_log_file_work_beside_the_file(tmp_path):
    (project := tmp_path / "project").joinpath("data").mkdir(parents=True)
    (project / "data/__init__.py").touch()
    (project / "data/centre.txt").write_text("5")
    (project / "model.py").write_text(MODEL)
    include = "-I" + sysconfig.get_path("include")
    compiler = require("cc"), "-shared", "-fPIC", include, "-xc", "-", "-o", "extension.so"
    run(*compiler, input=EXTENSION, cwd=project)
    write_job(project, "model.py:loss")
    cli("run", "project/job.toml", "--store", "s.zarr", "--workers", 1, cwd=tmp_path)
    runs = cz.open_results(tmp_path / "s.zarr")["loss_n2"]
    assert runs["x"].values == pytest.approx(5)
    calls = [len(log.read_text().split()) for log in tmp_path.glob("*.log")]
    assert sum(count > 0 for count in calls) == 2  # the driver's checks, and the worker's runs
    assert runs["evaluations"].values.sum() + 3 in calls


def test_a_scripts_cached_function_and_pool_work(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    assert run(sys.executable, "script.py", cwd=tmp_path).stdout == "3.0\n"


def test_a_file_that_starts_its_own_campaign_is_told_to_guard_it(tmp_path):
    (tmp_path / "both.py").write_text(
        "import crouzeix_hpc as cz\ndef f(x): return x @ x, 2 * x\n"
        "cz.run_campaign(dict(seed=1, runs=2, cases=dict(objective='both.py:f', variables=2)), 's')"
    )
    with pytest.raises(AssertionError, match="put run_campaign under"):
        run(sys.executable, "both.py", cwd=tmp_path)


@pytest.mark.parametrize("end", ["timeout", "SIGINT", "SIGKILL"])
def test_programs_and_folders_of_the_objective_end_with_the_campaign(end, tmp_path):
    (tmp_path / "model.py").write_text(SOLVER)
    (temporary := tmp_path / "tmp").mkdir()
    write_job(tmp_path, "model.py:loss", "timeout = 2" * (end == "timeout"))
    command = "run", "job.toml", "--store", "s.zarr", "--workers", 1
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(temporary)}}
    with background(*command, log=tmp_path / "log", **options) as driver:
        wait_for(lambda: (tmp_path / "solver").exists() and (tmp_path / "solver").read_text())
        programs = [psutil.Process(int((tmp_path / n).read_text())) for n in ("solver", "orphan")]
        if end != "timeout":
            os.killpg(driver.pid, getattr(signal, end))
        driver.wait(60)
    try:
        wait_for(lambda: not any(map(is_alive, programs)), 20 if end == "SIGKILL" else 2)
    finally:
        for program in filter(is_alive, programs):
            program.kill()
    assert (tmp_path / "cleaned").exists()
    assert not list(temporary.glob("crouzeix*"))


def test_the_process_holds_one_matrix_however_many_tasks_it_serves():
    def memory(variables):
        asked = load_job(job("bowl", variables=variables))
        with (plan := plan_of(asked)).prepared(30):
            [case] = asked.all_cases
            for first in range(8):
                run_task(plan.task(case, first, 1))
            children = psutil.Process().children(recursive=True)
            server = max(children, key=psutil.Process.create_time)
            status = Path(f"/proc/{server.pid}/status").read_text()
            return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])

    load_optimizer()
    matrix = 3000 * 3000 * 8 / 2  # BFGS keeps one half
    assert 0.9 * matrix < memory(3000) - memory(2) < 2 * matrix
