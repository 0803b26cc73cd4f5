"""One campaign on a private cluster under random faults, against an undisturbed one.

python -m tests.cluster.slurm.soak [SEED [FAULTS]]
"""

import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

import crouzeix_hpc as cz
from crouzeix_hpc.store.lock import live_driver
from tests.support import assert_same_results, runs_done

from .campaigns import Campaign
from .daemons import slurm_cluster

TIMED_OUT = "echo 'error: Socket timed out on send/recv operation' >&2; exit 1"
RUNS_A_FAULT = 300  # in each of four cases: more than get done


class Soak:
    """Each `fault_` method deals one. It returns False if it finds nothing to harm just now."""

    def __init__(self, campaign, rng, runs):
        self.campaign, self.slurm, self.rng = campaign, campaign.slurm, rng
        for command in ("sbatch", "squeue", "scancel"):
            campaign.wrap(
                command,
                f"""rm "$0.fails" 2>/dev/null && {{ {TIMED_OUT}; }}
                rm "$0.loses" 2>/dev/null && {{ $real "$@" > /dev/null; {TIMED_OUT}; }}
                rm "$0.chats" 2>/dev/null && {{ $real "$@"; echo 'Balance: 91200'; exit; }}""",
            )
        campaign.harm("crawl.always")
        self.files = campaign.small_site(runs=runs)
        self.submit()

    def submit(self):
        for unspent in self.campaign.folder.glob("bin/sbatch.[fl]*"):  # a user would try again
            unspent.unlink()
        self.driver = self.campaign.submit(*self.files, extra=("--jobs", 3)).split()[0]

    def _to_a_worker(self, *command):
        workers = self.slurm.workers("RUNNING")
        return (
            bool(workers)
            and self.slurm(*command, self.rng.choice(workers), check=False) is not None
        )

    def _driver_process(self):
        with suppress(psutil.Error, TypeError):
            if "progress" in live_driver(self.campaign.store):
                return self.campaign.driver_process()
        return None

    def _pause(self, process):
        process.suspend()
        time.sleep(self.rng.uniform(3, 20))
        process.resume()

    def fault_cancelled_worker(self):
        return self._to_a_worker("scancel")

    def fault_killed_worker(self):
        return self._to_a_worker("scancel", "--full", "--signal=KILL")

    def fault_frozen_worker(self):
        return self._to_a_worker("scancel", "--full", "--signal=STOP")

    def fault_suspended_job(self):
        return self._to_a_worker("scontrol", "suspend")

    def fault_harmed_task(self):
        self.campaign.harm(self.rng.choice(["die.once", "hang.once"]))

    def fault_garbled_command(self):
        command = self.rng.choice(["sbatch", "squeue", "scancel"])
        self.campaign.harm(f"bin/{command}.{self.rng.choice(['fails', 'loses', 'chats'])}")

    def fault_paused_controller(self):
        folder = Path(self.slurm.environment["SLURM_CONF"]).parent
        self._pause(psutil.Process(int((folder / "slurmctld.pid").read_text())))

    def fault_paused_driver(self):
        return bool(process := self._driver_process()) and self._pause(process)

    def fault_requeued_driver(self):
        if not self._driver_process():
            return False
        restarts = int(self.slurm.facts(self.driver)["Restarts"])
        self.slurm("scancel", "--signal=USR1", "--batch", self.driver)
        return self.campaign.restart_now(self.driver, restarts + 1)

    def fault_killed_driver(self):
        if not (process := self._driver_process()):
            return False
        process.kill()
        self.campaign.wait(lambda: not self.slurm("squeue", "-ah"), 60)
        return self.submit()  # the one fault that needs the user


def main(seed="1", count="50"):
    rng, dealt, began = random.Random(int(seed)), Counter(), time.monotonic()
    kinds = [name for name in dir(Soak) if name.startswith("fault_")]
    weights = [1 if "driver" in kind or "controller" in kind else 3 for kind in kinds]
    with slurm_cluster() as slurm, tempfile.TemporaryDirectory() as folder:
        campaign = Campaign(slurm, Path(folder))
        soak = Soak(campaign, rng, RUNS_A_FAULT * int(count))
        campaign.wait_for_progress()
        for kind in rng.choices(kinds, weights, k=int(count)):
            campaign.wait(lambda kind=kind: getattr(soak, kind)() is not False, 180)
            dealt[kind.removeprefix("fault_").replace("_", " ")] += 1
            print(f"{time.monotonic() - began:4.0f} s, {runs_done(campaign.store):6} runs: {kind}")
            time.sleep(rng.uniform(1, 8))
            state = slurm.facts(soak.driver)["JobState"]
            assert state in ("PENDING", "RUNNING"), campaign.log.read_text()
        (campaign.folder / "crawl.always").unlink()
        campaign.wait_for_end(soak.driver, "COMPLETED")
        result = cz.run_campaign(soak.files[0], campaign.folder / "undisturbed.zarr")
        assert_same_results(campaign.store, result.store)
    print(", ".join(f"{number} × {kind}" for kind, number in dealt.most_common()))
    print(f"{result.total:,} runs have the undisturbed campaign's bits; no job or key is left.")


if __name__ == "__main__":
    main(*sys.argv[1:])
