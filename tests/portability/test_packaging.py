"""The package as others install it. Dependencies come from this environment."""

import os
import shutil
import sys

import pytest

from tests.support import ROOT, assert_same_results, require, run, write_job


@pytest.mark.compilers
def test_a_read_only_install_from_a_git_url_compiles_once_and_runs(tables_store, tmp_path):
    require("git")
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "*.zarr*", "build", "__pycache__")
    )
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
        run("git", *command, cwd=source)
    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", f"git+{source.as_uri()}", cwd=tmp_path)
    run(*pip, "install", "--no-deps", "--no-compile", "--target", site, *tmp_path.glob("*.whl"))
    run("chmod", "-R", "a-w", site)
    installed = set(site.rglob("*"))

    work.mkdir()
    # No home to cache in either: a file stands where its folder would be.
    settings = {
        "PYTHONPATH": site,
        "XDG_CACHE_HOME": "/dev/null",
        "TMPDIR": work,
        "PYTHONDONTWRITEBYTECODE": 1,
    }
    environment = {**os.environ, **{name: str(value) for name, value in settings.items()}}
    environment.pop("NUMBA_CACHE_DIR", None)

    def crouzeix(*arguments):
        return run(site / "bin/crouzeix", *arguments, env=environment, cwd=work)

    where = run(
        sys.executable,
        "-c",
        "import crouzeix_hpc as c; print(c.__file__)",
        env=environment,
        cwd=work,
    )
    assert where.stdout.startswith(str(site))
    assert crouzeix("run", "quick", "--store", "quick.zarr").stderr.count("Compiling") == 1
    assert_same_results(work / "quick.zarr", tables_store, 1500)
    assert (
        "Compiling"
        not in crouzeix("run", write_job(work / "job.toml", 5), "--store", "b.zarr").stderr
    )
    assert "index.html" in crouzeix("report", "b.zarr", "--out", "report").stdout
    assert "campaign.sbatch" in crouzeix("examples").stdout
    assert set(site.rglob("*")) == installed
    run("chmod", "-R", "u+w", site)
