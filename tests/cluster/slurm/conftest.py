import pytest

from .campaigns import Campaign
from .daemons import slurm_cluster


@pytest.fixture(scope="session")
def daemons():
    with slurm_cluster() as slurm:
        yield slurm


@pytest.fixture
def campaign(daemons, tmp_path):
    yield Campaign(daemons, tmp_path)
    daemons.clear()
