import json
import subprocess

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import scipy.io

import crouzeix_hpc as cz
from tests.support import invoke, require


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_flat_files_keep_every_digit(tables_store, tmp_path, suffix):
    out = tmp_path / f"runs.{suffix}"
    invoke(
        "export", tables_store, "--out", out, "--case", "*complex", "--f-min", 0.6, "--f-max", 0.9
    )
    table = pd.read_csv(out, engine="pyarrow") if suffix == "csv" else pd.read_parquet(out)
    assert set(table["case"]) == {"n2_m3_complex", "n3_m3_complex"}
    assert table[table["n"] == 2]["A3_3_re"].isna().all()
    table, case = table[table["n"] == 3], cz.open_results(tables_store)["n3_m3_complex"].dataset
    assert table["run"].tolist() == np.flatnonzero((case["f"] >= 0.6) & (case["f"] <= 0.9)).tolist()
    case = case.isel(run=table["run"].to_numpy())
    assert np.array_equal(table["f"], case["f"])
    assert np.array_equal(table["A1_3_re"] + 1j * table["A1_3_im"], case["A"][:, 0, 2])
    assert np.array_equal(table["c2_re"] + 1j * table["c2_im"], case["c"][:, 2])
    assert table["stop_reason"].tolist() == [
        cz.StopReason.from_code(k) for k in case["stop_reason"].values
    ]


def test_exports_carry_the_job_the_seed_and_the_versions(tables_store, tmp_path):
    for suffix in ("csv", "parquet", "mat"):
        invoke("export", tables_store, "--out", tmp_path / f"runs.{suffix}", "--case", "n2*real")
    metadata = pyarrow.parquet.read_schema(tmp_path / "runs.parquet").metadata
    struct = scipy.io.loadmat(tmp_path / "runs.mat", simplify_cells=True)["n2_m3_real"]
    attributes = cz.open_results(tables_store).attrs
    for facts in (
        json.loads((tmp_path / "runs.csv.json").read_text()),
        {key.decode(): json.loads(value) for key, value in metadata.items()},
        {key: json.loads(str(struct[key])) for key in ("job", "seed", "versions")},
    ):
        assert (facts["job"], facts["seed"]) == (attributes["job"], 1)
        assert facts["versions"] == [attributes["executions"][0]["versions"]]


@pytest.mark.slow
def test_octave_gets_the_stored_denominator_from_the_mat_file(tables_store, tmp_path):
    octave = require("octave-cli")
    invoke("export", tables_store, "--out", tmp_path / "runs.mat")
    script = """
    for s = struct2cell(load('runs.mat'))'
      s = s{1};
      D = arrayfun(@(k) norm(polyvalm(s.p(k, :), s.A(:, :, k))), (1:numel(s.f))');
      printf('%d %g %.17g\\n', numel(D), quantile(abs(D ./ s.denominator - 1), 0.5), s.f(8));
    end"""
    output = subprocess.run(
        [octave, "--eval", script], cwd=tmp_path, capture_output=True, text=True
    )
    counts, errors, eighth = np.loadtxt(output.stdout.splitlines()).T
    assert counts.tolist() == [1500] * 4
    assert errors.max() < 1e-10
    assert sorted(eighth) == sorted(
        float(case["f"][7]) for case in cz.open_results(tables_store).children.values()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "runs.xlsx"], "must end in .csv"),
        (["--out", "runs.csv", "--case", "n9*"], "has no case 'n9"),
        (["--out", "runs.csv", "--f-min", 1, "--f-max", 0], "is above"),
        (["--out", "copy.zarr/runs.csv"], "inside the store"),
    ],
)
def test_wrong_requests(store_copy, options, message, monkeypatch):
    monkeypatch.chdir(store_copy.parent)
    with pytest.raises(cz.InputError, match=message):
        invoke("export", store_copy, *options)
