import pytest

import crouzeix_hpc as cz


@pytest.fixture
def run(tmp_path):
    """Run a job into a new store, and give its path."""

    def campaign(job, name="s", workers=0):
        return cz.run_campaign(job, tmp_path / f"{name}.zarr", workers=workers).store

    return campaign
