"""The kernel compiled in other ways. Each test takes a few minutes."""

import os
import platform
import sys

import pytest

from tests.support import ROOT, run

from . import probe

pytestmark = pytest.mark.compilers
OLDEST_NUMBA = "0.61.0"


def assert_same_bits(tmp_path, **settings):
    probe.run_campaigns(tmp_path / "usual")
    command = (sys.executable, "-m", probe.__name__, tmp_path / "other", tmp_path / "usual")
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), **settings}
    finished = run(*command, env=environment, cwd=ROOT)
    assert "have the same bits" in finished.stdout
    assert "It takes a few minutes" in finished.stderr
    return finished.stdout


def test_numbas_public_interface_and_another_cpu_give_the_same_bits(tmp_path):
    cpu = "haswell" if platform.machine() in ("x86_64", "AMD64") else "generic"
    settings = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": "", "CROUZEIX_PUBLIC_NUMBA": "1"}
    assert f"({cpu})" in assert_same_bits(tmp_path, **settings)


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="it has no wheel for this Python")
def test_the_oldest_numba_gives_the_same_bits(tmp_path):
    """Its optimizer would triple the time. `make test-lowest` compares the optimized bits."""
    assert f'"numba>={OLDEST_NUMBA.removesuffix(".0")}"' in (ROOT / "pyproject.toml").read_text()
    site = tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", "--target", site, f"numba=={OLDEST_NUMBA}")
    said = assert_same_bits(tmp_path, PYTHONPATH=str(site), NUMBA_OPT="0")
    assert f"Numba {OLDEST_NUMBA}" in said
