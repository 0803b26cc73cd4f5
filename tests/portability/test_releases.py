"""What programs written against a release rely on."""

import fcntl
import importlib
import pickle

import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.store.lock import StoreLock, work_folder

NAMES = {
    "": "AccuracyWarning BfgsSettings ClusterError CrouzeixError InputError RefineSettings "
    "StopReason StoreError certify field_of_values gradient minimize normalize open_results "
    "ratio refine run_campaign run_refinement stationarity __version__",
    ".numerics.evaluation": "RatioResult StationarityResult ratio gradient normalize stationarity",
    ".numerics.optimization": "MinimizeResult minimize refine",
    ".numerics.certificates": "Certificate Recheck certify",
    ".numerics.geometry": "FieldOfValues field_of_values",
    ".numerics.checks": "check_pair check_matrix",
    ".campaign.execution": "CampaignResult",
    ".campaign.recheck": "LowValue",
    ".campaign.job": "Job load_job",
    ".cluster.launch": "run_campaign run_refinement",
    ".cluster.slurm": "SlurmWorkers",
    ".cluster.site": "load_site",
    ".cluster.janitor": "main sweep",
    ".store.tree": "open_results",
    ".analysis.pair_files": "read_numbers",
    ".kernel.jit": "compiled inlined entry_point",
    ".kernel.lanes": "LANES",
    ".kernel.memory": "Struct",
    ".kernel.bfgs": "make_bfgs",
    ".cli": "main",
    ".analysis.plateaus": "find_plateaus",
    ".analysis.report": "write_report",
    ".campaign.courier": "Courier Parcel",
    ".campaign.plan": "Plan RefinementPlan",
    ".campaign.starts": "starting_points",
    ".cluster.census": "take_census end_census",
    ".cluster.slurm.janitor": "main sweep",
    ".cluster.watch": "Watch",
    ".cluster.workers": "WatchOptions",
    ".store.case": "Case",
    ".settings": "Hold NO_HOLD RefineSettings MAX_ORDER format_lowest count_variables",
    ".kernel.ratio": "Ratio",
    ".kernel.objective.ratio": "Ratio",
    ".problems.interface": "Job Column RunFailed",
    ".analysis.verify": "verify_store",
    ".analysis.inspection": "inspect_pair",
}


@pytest.mark.parametrize("module", NAMES)
def test_released_names_import(module):
    found = importlib.import_module("crouzeix_hpc" + module)
    assert [name for name in NAMES[module].split() if not hasattr(found, name)] == []


def test_an_old_name_gives_the_same_class():
    from crouzeix_hpc.kernel.machine.memory import Struct

    assert pickle.loads(b"ccrouzeix_hpc.kernel.memory\nStruct\n.") is Struct


def test_an_old_and_a_new_driver_exclude_each_other(tmp_path):
    """The old one takes `flock` on this file."""
    store = tmp_path / "out.zarr"
    path = work_folder(store) / "lock"
    with StoreLock(store), path.open("r+b") as old, pytest.raises(BlockingIOError):
        fcntl.flock(old, fcntl.LOCK_EX | fcntl.LOCK_NB)
    path.parent.mkdir()
    with path.open("wb") as old:
        fcntl.flock(old, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(cz.StoreError, match="another driver"), StoreLock(store):
            pass
