"""Running the product as users do, and comparing stores."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import zarr
from click.testing import CliRunner

from crouzeix_hpc.cli import crouzeix
from crouzeix_hpc.errors import StoreError
from crouzeix_hpc.store.reader import StoreReader

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "crouzeix_hpc"]
HELD_JOB = """seed = 1
runs = 100
alpha = 0
cases = [
    { n = 2, m = 3, multiplicity = [0, 2], field = ["real", "complex"] },
    { n = 2, polynomial = "Z**3", field = "real" },
    { n = 3, polynomial = "z^2 - i/3", field = "complex" },
]
"""
DOMAIN_JOB = {
    "seed": 1,
    "runs": 80,
    "cases": [{"domain": ["strip", "sector"], "angle": 22.5, "n": [2, 4]}],
}


def lack(what):
    """Skips, except in CI, which provides everything."""
    (pytest.fail if os.environ.get("CROUZEIX_REQUIRE_TOOLS") else pytest.skip)(f"needs {what}")


def require(*tools):
    """The first tool's path."""
    paths = [shutil.which(tool, path=os.environ["PATH"] + ":/usr/sbin") for tool in tools]
    if None in paths:
        lack(", ".join(tools))
    return paths[0]


def run(*command, **options):
    finished = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr
    return finished


def cli(*arguments, status=0, enter=(), **options):
    """The command in a process of its own."""
    finished = subprocess.run(
        [*enter, *COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert "Traceback" not in finished.stderr, finished.stderr
    assert finished.returncode == status, finished.stderr
    return finished


def invoke(*arguments, status=0):
    """The command's output, from this process, which is quicker. Its errors are raised."""
    result = CliRunner().invoke(crouzeix, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stdout


@contextmanager
def background(*arguments, log, enter=(), **options):
    with log.open("a") as file:
        command = [*enter, *COMMAND, *map(str, arguments)]
        process = psutil.Popen(command, stdout=file, stderr=file, start_new_session=True, **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                member.kill()
        process.wait()


def write_job(path, runs, n="[2, 3]"):
    path.write_text(
        f'seed = 1\nruns = {runs}\n[[cases]]\nn = {n}\nm = 3\nfield = ["real", "complex"]\n'
    )
    return path


def wait_for(condition, seconds=120, explain=lambda: ""):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain\n{explain()}"
        time.sleep(0.25)  # many conditions start a command or read a store
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def runs_done(store):
    with suppress(StoreError):
        return sum(len(case.finished()["run"]) for case in StoreReader(store).cases.values())
    return 0


def assert_same_results(store, expected, runs=None):
    """Bit for bit, read with plain Zarr, in the cases of `store` and the first `runs` of each."""
    actual, expected = zarr.open_group(store, mode="r"), zarr.open_group(expected, mode="r")
    assert len(actual) > 0
    for case, group in actual.groups():
        assert group["done"][:].all(), case
        for name in set(expected[case].array_keys()) - {"seconds"}:
            assert group[name][:runs].tobytes() == expected[case][name][:runs].tobytes(), (
                case,
                name,
            )


def file_contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def browser_page():
    from playwright.sync_api import sync_playwright

    chromium = require("chromium")
    # Nothing but loopback is to be reached.
    offline = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=offline)
        page = browser.new_page(viewport={"width": 1300, "height": 700})
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        browser.close()
        assert not errors
