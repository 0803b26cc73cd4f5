import asyncio
import re
import signal
import socket
import threading
from contextlib import closing, contextmanager, suppress
from itertools import pairwise

import psutil
import pytest

from crouzeix_hpc.cluster.tunnel import tunnel_command
from crouzeix_hpc.store.lock import live_driver
from tests.problems import objectives
from tests.support import background, browser_page, require, runs_done, wait_for, write_job

CHART = "Bokeh.documents[0].get_model_by_name('curves')"
PLOTTED = f"{CHART}.renderers[0].data_source.data"


@pytest.mark.cluster
def test_the_campaign_page_follows_the_whole_campaign(tmp_path):
    require("chromium")
    job, store, log = (
        write_job(tmp_path / "job.toml", 100_000),
        tmp_path / "out.zarr",
        tmp_path / "log",
    )
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        command = ("run", job, "--store", store, "--workers", 1, "--dashboard-address", address)
        with background(*command, log=log) as driver, browser_page() as page:
            url = wait_for(
                lambda: (live_driver(store) or {}).get("dashboard"), explain=log.read_text
            )
            assert address not in url
            listening = [
                connection.laddr.ip
                for process in [driver, *driver.children()]
                for connection in process.net_connections()
                if connection.status == psutil.CONN_LISTEN
            ]
            assert set(listening) == {"127.0.0.1"}

            page.goto(url.replace("campaign", "status"))
            page.get_by_role("link", name="Campaign").click()
            page.get_by_text(re.compile(r"^0\.50000\d+$")).wait_for(timeout=60_000)
            done = page.get_by_text(re.compile(r"of 400,000$"))
            first = done.inner_text()
            wait_for(lambda: done.inner_text() != first)
            assert page.get_by_text(re.compile(r"^\d+:\d\d:\d\d$")).count() == 1
            curve = page.evaluate(f"Array.from({PLOTTED}.curve[0])")
            assert page.get_by_text("0 of 100,000", exact=True).count() == 3
            assert curve == sorted(curve)
            assert (curve[20], curve[-20]) == pytest.approx((0.5, 1), abs=5e-4)
            assert page.get_by_text(str(job)).count() == page.get_by_text(str(store)).count() == 1
            driver.send_signal(signal.SIGINT)
            page.get_by_text("Stopped", exact=True).wait_for()
            assert driver.wait() == 130
            assert done.inner_text() == f"{runs_done(store):,} of 400,000"
            assert not page.get_by_text("time left").count()
    assert "Warning" not in log.read_text()


@pytest.mark.cluster
def test_the_campaign_page_takes_its_range_from_your_own_objective(tmp_path):
    require("chromium")
    (job := tmp_path / "job.toml").write_text(
        f'seed = 1\nruns = 1000000\n[[cases]]\nobjective = "{objectives.__file__}:two_wells"\n'
        "variables = 2\nparameters = { scale = 10, offset = -500 }\n"
    )
    store, log = tmp_path / "out.zarr", tmp_path / "log"
    command = ("run", job, "--store", store, "--workers", 1, "--dashboard-address", "127.0.0.1:0")
    with background(*command, log=log) as driver, browser_page() as page:
        page.goto(
            wait_for(lambda: (live_driver(store) or {}).get("dashboard"), explain=log.read_text)
        )
        page.get_by_text(re.compile(r"^-(499\.9999|500\.0000)\d+$")).wait_for(timeout=60_000)
        axis = f"{CHART}.y_range"
        wait_for(lambda: -490 < page.evaluate(f"{axis}.end") < -1)  # it is 1 before the first run
        assert page.evaluate(f"[{axis}.start, {axis}.end]") == pytest.approx([-500, -490], abs=1)
        driver.kill()
        page.get_by_text("Connection lost", exact=True).wait_for()
        assert not page.get_by_text("time left").is_visible()


@pytest.mark.cluster
def test_many_domains_are_legible_in_a_narrow_window_with_their_bounds(tmp_path):
    require("chromium")
    store, log = tmp_path / "out.zarr", tmp_path / "log"
    command = ("run", "domains", "--store", store, "--dashboard-address", "127.0.0.1:0")
    with background(*command, "--workers", 2, log=log), browser_page() as page:
        page.set_viewport_size({"width": 640, "height": 700})
        page.goto(
            wait_for(lambda: (live_driver(store) or {}).get("dashboard"), explain=log.read_text)
        )
        # The strip's proved bound for n = 2, as docs/domains.md has it.
        page.get_by_text("bound 1/f 1.58765").first.wait_for(timeout=60_000)
        boxes = page.locator(".case").evaluate_all("all => all.map(e => e.getBoundingClientRect())")
        assert len(boxes) == 142
        assert all(above["bottom"] <= below["top"] for above, below in pairwise(boxes))
        assert max(box["right"] for box in boxes) <= 640
        assert page.evaluate(f"{CHART}.inner_width") > 450


@contextmanager
def tunnel(port, target):
    """It forwards a port of this machine, until the block ends and cuts every connection."""

    async def copy(reader, writer):
        with suppress(OSError), closing(writer):
            while data := await reader.read(1 << 16):
                writer.write(data)

    async def forward(near_reader, near_writer):
        with suppress(OSError), closing(near_writer):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target)
            await asyncio.gather(copy(near_reader, far_writer), copy(far_reader, near_writer))

    async def serve():
        server = await asyncio.start_server(forward, "127.0.0.1", port)
        is_open.set()
        await asyncio.to_thread(is_cut.wait)
        server.close()

    is_open, is_cut = threading.Event(), threading.Event()
    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        assert is_open.wait(10)
        yield
    finally:
        is_cut.set()
        thread.join()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.mark.cluster
def test_an_open_page_follows_a_resume_cut_tunnels_and_a_failure(tmp_path):
    require("chromium")
    (tmp_path / "model.py").write_text(
        "import os, time\ndef f(x):\n    time.sleep(0.01)\n"
        f"    assert not os.path.exists({str(tmp_path / 'break')!r}), 'it broke'\n    return x @ "
        "x, 2 * x\n"
    )
    (job := tmp_path / "job.toml").write_text(
        'seed = 1\nruns = 100000\n[[cases]]\nobjective = "model.py:f"\nvariables = 2\n'
    )
    store, log, port, near = tmp_path / "out.zarr", tmp_path / "log", free_port(), free_port()
    address = "--dashboard-address", f"127.0.0.1:{port}"
    command = "run", job, "--store", store, "--workers", 1, *address

    def shows(word):
        page.get_by_text(word, exact=True).wait_for(timeout=90_000)

    with browser_page() as page:
        page.clock.install()
        with tunnel(near, port):
            with background(*command, log=log) as driver:
                wait_for(lambda: (live_driver(store) or {}).get("dashboard"), explain=log.read_text)
                page.goto(f"http://127.0.0.1:{near}/campaign")
                shows("Running")
                driver.send_signal(signal.SIGINT)
                shows("Stopped")
                driver.wait()
            page.clock.run_for(75_000)
            with background(*command, log=log) as driver:
                shows("Running")
                driver.kill()
                shows("Connection lost")
        with background(*command, log=log) as driver:
            for _ in range(2):
                with tunnel(near, port):
                    shows("Running")
                shows("Connection lost")
            with tunnel(near, port):
                shows("Running")
                (tmp_path / "break").touch()
                shows("Failed")
                assert page.get_by_text("AssertionError: it broke").is_visible()


def test_the_tunnel_to_a_compute_node_goes_through_the_login_node(monkeypatch):
    monkeypatch.setenv("LOGNAME", "ada")
    monkeypatch.setenv("SLURM_SUBMIT_HOST", "login.example")
    expected = f"ssh -N -L 8787:127.0.0.1:8787 -J ada@login.example ada@{socket.gethostname()}"
    assert tunnel_command(8787) == expected
