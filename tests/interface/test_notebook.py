"""Campaigns from a real Jupyter kernel."""

import re
import time

import psutil
import pytest
from jupyter_client import KernelManager

import crouzeix_hpc as cz
from tests.support import assert_same_results, runs_done, wait_for

pytestmark = pytest.mark.slow

RATIO = '{"n": [2, 3], "m": 3, "field": ["real", "complex"]}'
# Runs so long reach the store every few seconds, without waiting for a chunk to fill.
LONG_RATIO = '{"n": 8, "m": 3, "field": "complex"}'
OWN = '{"objective": lambda x: (time.sleep(0.002) or x @ x, 2 * x), "variables": 2}'


class Kernel:
    def __init__(self, manager):
        self.manager, self.client = manager, manager.client()
        self.client.start_channels()
        self.client.wait_for_ready(120)

    def messages(self):
        """The outputs of the running cell, until it ends."""
        while (message := self.client.get_iopub_msg(timeout=120))["content"] != {
            "execution_state": "idle"
        } or message["parent_header"]["msg_type"] != "execute_request":
            if message["msg_type"] not in ("status", "execute_input"):
                yield message["msg_type"], message["content"]

    def run(self, code):
        self.client.execute(code)
        return list(self.messages())

    def cpu_seconds(self):
        process = psutil.Process(self.manager.provisioner.pid)
        return sum(sum(each.cpu_times()[:2]) for each in [process, *process.children(True)])


@pytest.fixture
def kernel(tmp_path):
    manager = KernelManager(transport="tcp", ip="127.0.0.1")
    manager.start_kernel(cwd=str(tmp_path))
    try:
        kernel = Kernel(manager)
        assert not kernel.run("import time, crouzeix_hpc as cz")
        yield kernel
        kernel.client.stop_channels()
    finally:
        manager.shutdown_kernel(now=True)


def test_progress_shows_in_one_place_and_results_as_html(kernel, tables_store, tmp_path):
    call = f'cz.run_campaign({{"seed": 1, "runs": 200, "cases": {RATIO}}}, "s.zarr", workers=1)'
    first, *updates, (last, result) = kernel.run(call)
    assert first[0] == "display_data" and {kind for kind, _ in updates} == {"update_display_data"}
    assert '<progress value="800" max="800">' in updates[-1][1]["data"]["text/html"]
    assert last == "execute_result" and "runs in the store" in result["data"]["text/html"]
    assert_same_results(tmp_path / "s.zarr", tables_store, 200)
    assert not kernel.run(call.replace("200", "201").replace("workers=1", "progress=False") + ";")
    for plot in (
        'cz.plot_runs("s.zarr", "n2*real");',
        "cz.field_of_values([[0, 1], [2, 0]]).plot();",
    ):
        assert ["image/png" in content["data"] for _, content in kernel.run(plot)] == [True]


@pytest.mark.parametrize("cases", [LONG_RATIO, OWN], ids=["ratio", "own objective"])
def test_an_interrupt_keeps_the_runs_and_leaves_the_kernel_idle_and_usable(kernel, cases, tmp_path):
    store = tmp_path / "s.zarr"
    kernel.run(f'job = {{"seed": 1, "runs": 10**6, "cases": {cases}}}')
    for _ in range(2):
        before = runs_done(store)
        kernel.client.execute('cz.run_campaign(job, "s.zarr")')
        wait_for(lambda before=before: runs_done(store) > before)
        kernel.manager.interrupt_kernel()
        *shown, (kind, error) = kernel.messages()
        assert (kind, error["ename"]) == ("error", "KeyboardInterrupt")
        assert "the same call resumes" in error["evalue"]
        said = [content["text"] for kind, content in shown if "display_data" not in kind]
        assert [text for text in said if "ompiling" not in text] == []
        counted = re.match(r"[\d,]+", shown[-1][1]["data"]["text/plain"])[0].replace(",", "")
        assert len(cz.runs(store)) >= int(counted)

    def is_idle():
        seconds = kernel.cpu_seconds()
        time.sleep(1)
        return kernel.cpu_seconds() < seconds + 0.05

    wait_for(is_idle, 30)


def test_a_script_shows_progress_only_when_asked(tmp_path, capsys):
    job = {"seed": 1, "runs": 5, "cases": {"n": 2, "m": 2, "field": "real"}}
    cz.run_campaign(job, tmp_path / "a.zarr")
    assert capsys.readouterr().err == ""
    cz.run_refinement(tmp_path / "a.zarr", tmp_path / "b.zarr", workers=1, progress=True)
    assert "5/5 runs" in capsys.readouterr().err
