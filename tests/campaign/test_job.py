import pytest

from crouzeix_hpc import InputError
from crouzeix_hpc.campaign.job import load_job
from tests.support import cli

JOB = '# Überprüfung\nseed = 1\nruns = 10\n[[cases]]\nn = [2, 3]\nm = 3\nfield = "real"\n'


@pytest.mark.parametrize(
    ("name", "cases", "runs"),
    [
        ("quick", 4, 12_000),
        ("jobs/tables.toml", 4, 40_000),
        ("paper.toml", 48, 480_000),
        ("atlas", 80, 120_000),
        ("greenbaum-overton", 6, 6000),
    ],
)
def test_the_bundled_jobs_load_from_anywhere(name, cases, runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = load_job(name)
    assert (len(job.all_cases), len(job.all_cases) * job.runs) == (cases, runs)


@pytest.mark.parametrize(
    "data",
    [
        JOB.encode("utf-8-sig"),
        JOB.encode("utf-16"),
        JOB.encode("utf-16-be"),
        JOB.encode("cp1252"),
        JOB.replace("\n", "\r\n").encode(),
        JOB.upper().encode(),
        JOB.replace("= 10", "= 1e1").replace("[[cases]]", "[cases]").encode(),
        JOB.replace("[2, 3]", "[3, 2, 3]").encode(),
    ],
)
def test_ordinary_files_just_work(data, tmp_path):
    (tmp_path / "job.toml").write_bytes(data)
    job = load_job(tmp_path / "job.toml")
    assert (job.runs, [case.name for case in job.all_cases]) == (10, ["n2_m3_real", "n3_m3_real"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("runs", "rusn", r"`rusn` is not a known key \(did you mean `runs`\?\)"),
        ("[2, 3]", "[2, 0]", r"`cases\[1\].n` should be greater than or equal to 1, not 0"),
        ("[2, 3]", "100000", r"`cases\[1\].n` should be less than or equal to 100"),
        ("[2, 3]", "[]", r"`cases\[1\].n` .*at least 1"),
        ("= 10", "= 1e15", "`runs` should be less than or equal to 1000000000"),
        ("= 10", "= true", "`runs` should be a valid integer"),
        ('"real"', '"rael"', "'real' or 'complex', not 'rael'"),
        ("seed = 1", "", "`seed` is missing"),
        ("seed = 1", "seed = 1\nalpha = nan", "`alpha` should be a finite number"),
        ("m = 3", "m = 3\nalpha = 1", r"`cases\[1\].alpha` is in the wrong table"),
        ("[[cases]]", "[bfgs]\narmijo = 0.9\n[[cases]]", "`bfgs`: armijo must be less than wolfe"),
        ("n = [2, 3]\nm = 3", f"n = {[*range(1, 31)]}\nm = {[*range(1, 31)]}", "limit is 500"),
        ("m = 3", "m = ", "not valid TOML.*line 6"),
    ],
)
def test_a_wrong_job_names_its_key_and_the_reason(old, new, message, tmp_path):
    (tmp_path / "job.toml").write_text(JOB.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_job(tmp_path / "job.toml")


@pytest.mark.slow
def test_a_wrong_job_is_refused_before_any_work(tmp_path):
    (tmp_path / "job.toml").write_text(JOB.replace("runs", "rusn"))
    assert "rusn" in cli("run", "job.toml", "--store", "out.zarr", cwd=tmp_path, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]
