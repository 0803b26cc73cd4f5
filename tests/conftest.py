import pytest
from hypothesis import settings

from crouzeix_hpc.threads import default_to_one_blas_thread

default_to_one_blas_thread()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled_kernel():
    from crouzeix_hpc.kernel.entry import load_kernel

    load_kernel()


@pytest.fixture(scope="session")
def tables_store(tmp_path_factory):
    """A smaller tables.toml. Tests that change it take a copy."""
    from crouzeix_hpc import run_campaign

    store = tmp_path_factory.mktemp("tables") / "tables.zarr"
    cases = [{"n": [2, 3], "m": 3, "field": ["real", "complex"]}]
    run_campaign({"seed": 1, "runs": 1500, "cases": cases}, store)
    return store


@pytest.fixture
def store_copy(tables_store, tmp_path):
    import shutil

    return shutil.copytree(tables_store, tmp_path / "copy.zarr")
