"""The manual's fourth problem, installed beside this package."""

import json
import os
import re

import pytest

from tests.support import ROOT, cli


@pytest.mark.slow
def test_it_fits_a_hundred_lines_and_every_command_works_on_it(tmp_path):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/new-problem.md").read_text(), re.S)[1]
    assert len(code.splitlines()) < 100
    (site := tmp_path / "site/thomson-1.dist-info").mkdir(parents=True)
    (site / "METADATA").write_text("Metadata-Version: 2.1\nName: thomson\nVersion: 1\n")
    (site / "entry_points.txt").write_text(
        "[crouzeix_hpc.problems]\nthomson = thomson:ThomsonJob\n"
    )
    (site.parent / "thomson.py").write_text(code)
    (tmp_path / "job.toml").write_text('problem = "thomson"\nseed = 1\nruns = 20\ncases = [3]\n')

    def crouzeix(command):
        environment = os.environ | {"PYTHONPATH": str(site.parent)}
        return cli(*command.split(), env=environment, cwd=tmp_path).stdout

    crouzeix("run job.toml --store s.zarr --workers 1")
    [plateau] = json.loads(crouzeix("summary s.zarr --json"))["cases"]["charges3"]["plateaus"]
    assert (plateau["value"], plateau["count"]) == (pytest.approx(3**0.5), 20)  # a triangle
    assert "No faults" in crouzeix("verify s.zarr")
    assert "points" in crouzeix("inspect s.zarr --case charges3 --run 1")
    assert "20 runs" in crouzeix("export s.zarr --out runs.csv")
    assert "index.html" in crouzeix("report s.zarr --out report")
    assert "'thomson' is not known" in cli("status", tmp_path / "s.zarr", status=1).stderr
