import errno
import os
import stat
import subprocess
import sys
import types
from functools import partial

import pytest

import crouzeix_hpc as cz
from crouzeix_hpc import system
from crouzeix_hpc.files import write_durably
from crouzeix_hpc.kernel.machine.cache import cache_folder
from crouzeix_hpc.kernel.machine.jit import TAKES_SHORTCUT
from tests.support import ROOT, assert_same_results, run, wait_for, write_job

LOAD = "from crouzeix_hpc.kernel.entry import load_kernel; load_kernel()"


@pytest.mark.slow
def test_campaigns_and_analysis_need_nothing_that_windows_lacks(tables_store, tmp_path):
    def crouzeix(*arguments):
        return run(sys.executable, "-m", "tests.portability.no_posix", *arguments, cwd=ROOT).stdout

    store = tmp_path / "out.zarr"
    crouzeix("run", write_job(tmp_path / "job.toml", 40, n=2), "--store", store, "--workers", 1)
    assert_same_results(store, tables_store, 40)
    rows = cz.open_results(store)["n2_m3_real"].dataset
    each = rows["seconds"] / (rows["evaluations"] + 1)
    assert (each > 0).all()
    assert len(set(each.values.round(14))) < 20  # shared out by evaluations, not read from a clock
    assert "complete" in crouzeix("status", store)
    assert "No faults" in crouzeix("verify", store)
    assert "index.html" in crouzeix("report", store, "--out", tmp_path / "report")


@pytest.mark.parametrize(("code", "is_fault"), [(errno.EINVAL, False), (errno.EIO, True)])
def test_a_folder_that_cannot_be_synced_is_no_error(code, is_fault, tmp_path, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    if is_fault:
        with pytest.raises(OSError, match="Input/output"):
            write_durably(tmp_path / "file", b"data")
    else:
        write_durably(tmp_path / "file", b"data")
    assert (tmp_path / "file").read_bytes() == b"data"


def test_macos_gets_a_full_sync_or_else_a_plain_one(tmp_path, monkeypatch):
    calls = []

    def note(request, descriptor):
        synced = os.fstat(descriptor)
        calls.append((request, synced.st_ino, (tmp_path / "file").exists()))
        return synced

    def fcntl(descriptor, request):
        if stat.S_ISDIR(note(request, descriptor).st_mode):
            raise OSError(errno.ENOTSUP, "as on a network share")

    monkeypatch.setattr(system, "sys", types.SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "fcntl", types.SimpleNamespace(F_FULLFSYNC=51, fcntl=fcntl))
    monkeypatch.setattr(os, "fsync", partial(note, "fsync"))
    write_durably(tmp_path / "file", b"data")
    file, folder = (tmp_path / "file").stat().st_ino, tmp_path.stat().st_ino
    # The file before it takes its name, and the folder after.
    assert calls == [(51, file, False), (51, folder, True), ("fsync", folder, True)]
    assert (tmp_path / "file").read_bytes() == b"data"


@pytest.mark.slow
def test_only_a_process_without_machine_code_waits_for_the_compiler_and_it_says_so(tmp_path):
    compiled = cache_folder(TAKES_SHORTCUT)
    empty, log = tmp_path / "crouzeix-hpc" / compiled.name, tmp_path / "log"
    empty.mkdir(parents=True)
    with (compiled / "compile.lock").open("ab") as lock:
        assert system.try_lock(lock.fileno())
        assert run(sys.executable, "-c", LOAD, timeout=100).stderr == ""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    with (empty / "compile.lock").open("ab") as lock, log.open("w") as output:
        assert system.try_lock(lock.fileno())
        waiting = subprocess.Popen([sys.executable, "-c", LOAD], stderr=output, env=environment)
        wait_for(lambda: "Waiting for another process" in log.read_text())
        run("cp", "-r", *filter(os.path.isdir, compiled.iterdir()), empty)
    assert waiting.wait() == 0
    assert "Compiling" not in log.read_text()


THREADS = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
from crouzeix_hpc.kernel.machine.jit import entry_point
from crouzeix_hpc.kernel.machine.loading import load

@entry_point
def double(x):
    return 2 * x

def use(x):
    together.wait()
    load({double: (1,)}, "a function")
    return double(x)

sys.setswitchinterval(1e-5)
together = threading.Barrier(8)
print(list(ThreadPoolExecutor(8).map(use, range(8))))
"""


@pytest.mark.slow
def test_threads_that_all_lack_machine_code_compile_it_once(tmp_path):
    (tmp_path / "threads.py").write_text(THREADS)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    finished = run(sys.executable, "threads.py", cwd=tmp_path, env=environment)
    assert finished.stdout == f"{list(range(0, 16, 2))}\n"
    (message,) = finished.stderr.splitlines()
    assert message.startswith("Compiling a function")


@pytest.mark.slow
def test_a_call_loads_only_the_machine_code_that_it_needs():
    code = """
import crouzeix_hpc as cz
from crouzeix_hpc.kernel import entry
for call in (lambda A: cz.field_of_values(A), lambda A: cz.ratio([0, 1], A)):
    call([[0, 2], [0, 0]])
    print([name for name, each in vars(entry).items() if name.endswith(("trace", "_batch"))
           and getattr(each, "signatures", None)])
"""
    printed = run(sys.executable, "-c", code).stdout.splitlines()
    assert printed == ["['trace']", "['evaluate_batch', 'trace']"]
