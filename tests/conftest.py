import os
import shutil
import tomllib

import pytest
from filelock import FileLock
from hypothesis import settings

from crouzeix_hpc.threads import default_to_one_blas_thread

default_to_one_blas_thread()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=8)

# In CI the `compilers` tests get only the CPU time that the cluster's tests leave, so their limit
# must exceed the length of that whole phase.
COMPILERS_TIMEOUT = 2100


def pytest_addoption(parser):
    text = "no slow test, few examples, and only the first parameters of each test"
    parser.addoption("--quick", action="store_true", help=text)


def pytest_configure(config):
    settings.load_profile("quick" if config.getoption("quick") else "seeded")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("compilers"):
            item.add_marker(pytest.mark.timeout(COMPILERS_TIMEOUT))
    if config.getoption("quick"):
        left_out = {"slow", "cluster", "compilers", "torch"}
        quick = [item for item in items if not left_out & {m.name for m in item.iter_markers()}]
        firsts = {item.function: item for item in reversed(quick)}
        items[:] = [item for item in quick if firsts[item.function] is item]


@pytest.fixture(scope="session", autouse=True)
def compiled_kernel():
    from crouzeix_hpc.kernel.entry import load_kernel

    load_kernel()


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """`make(path)` is called by the first test process that asks for `name`; the others wait."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def obtain(name, make):
        with FileLock(shared / f"{name}.lock"):
            if not (shared / f"{name}.made").exists():
                make(shared / name)
                (shared / f"{name}.made").touch()
        return shared / name

    return obtain


@pytest.fixture(scope="session")
def tables_store(made_once):
    """A smaller tables.toml. Tests that change it take a copy."""
    from crouzeix_hpc import run_campaign

    cases = [{"n": [2, 3], "m": 3, "field": ["real", "complex"]}]
    job = {"seed": 1, "runs": 1500, "cases": cases}
    return made_once("tables.zarr", lambda store: run_campaign(job, store))


@pytest.fixture
def store_copy(tables_store, tmp_path):
    return shutil.copytree(tables_store, tmp_path / "copy.zarr")


@pytest.fixture(scope="session")
def held_store(made_once):
    from crouzeix_hpc import run_campaign
    from tests.support import HELD_JOB

    return made_once(
        "held.zarr", lambda store: run_campaign(tomllib.loads(HELD_JOB), store, workers=0)
    )


@pytest.fixture(scope="session")
def nesterov_store(made_once):
    """The bundled job's first case, with fewer runs."""
    from crouzeix_hpc import run_campaign
    from crouzeix_hpc.campaign.job import load_job

    def make(store):
        job = load_job("nesterov")
        table = job.cases[0].model_copy(update={"variables": [4]})
        run_campaign(job.model_copy(update={"runs": 1000, "cases": [table]}), store, workers=0)

    return made_once("nesterov.zarr", make)


@pytest.fixture(scope="session")
def domain_store(made_once):
    from crouzeix_hpc import run_campaign
    from tests.support import DOMAIN_JOB

    return made_once("domain.zarr", lambda store: run_campaign(DOMAIN_JOB, store, workers=0))
