import json
import shutil

import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.kernel import entry
from crouzeix_hpc.numerics.kernel_calls import PairEvaluator
from tests.support import ROOT, invoke


@pytest.mark.slow
def test_an_own_pair_is_echoed_proved_drawn_and_refined(tmp_path):
    pair = ("--matrix", "0 1e4; -5e3 0", "--poly", "1 0 -2 0", "--descending")
    files = ("--plot", tmp_path / "pair.png", "--convergence", tmp_path / "f.pdf")
    output = invoke("inspect", *pair, "--certify", "--refine", *files)
    for expected in (
        "-2 z + z^3",
        "0.84374999",
        "normalized ‖d‖  0.1875",
        "7500i",
        "proved",
        "Crabb disc",
    ):
        assert expected in output
    assert (tmp_path / "pair.png").stat().st_size > 10_000
    assert (tmp_path / "f.pdf").stat().st_size > 5_000


def test_a_stored_run_replays_bit_for_bit(tables_store):
    facts = json.loads(
        invoke(
            "inspect", tables_store, "--case", "n3_m3_complex", "--run", 11, "--replay", "--json"
        )
    )
    stored = cz.open_results(tables_store)["n3_m3_complex"].dataset.isel(run=11)
    assert facts["replay"]["is_identical"]
    assert (facts["replay"]["f"], facts["replay"]["evaluations"]) == (
        stored["f"],
        stored["evaluations"],
    )
    with pytest.raises(cz.InputError, match="runs 0 to 1499, not 1500"):
        invoke("inspect", tables_store, "--case", "n3_m3_complex", "--run", 1500)


def test_a_pair_is_evaluated_once(monkeypatch):
    questions, examine, ask = [], entry.examine_batch, PairEvaluator.ask
    cz.ratio([0, 1], [[0, 2], [0, 0]])  # so that its workspace exists

    def counting(batch, question):
        questions.append(question)
        examine(batch, question)

    monkeypatch.setattr(entry, "examine_batch", counting)
    monkeypatch.setattr(PairEvaluator, "ask", lambda self, q: questions.append(q) or ask(self, q))
    invoke("inspect", "--matrix", "0 2; 0 0", "--poly", "0 1")
    # ‖d‖ is asked for in two sets of coordinates.
    assert (questions.count(entry.VALUE), questions.count(entry.STATIONARITY)) == (1, 2)


def test_part_of_a_pair_is_held():
    pair = ("inspect", "--matrix", "0 1e4; -4e3 0", "--poly", "z^3", "--refine", "--json")
    for hold in (("--multiplicity", 3), ("--fix", "p")):
        facts = json.loads(invoke(*pair, *hold))["minimized"]
        assert (facts["f"], facts["c"][:3]) == (pytest.approx(27 / 32), [0, 0, 0])
        assert facts["d_norm_normalized"] < 1e-6
    assert json.loads(invoke(*pair, "--fix", "a"))["minimized"]["A"] == [[0, 1e4], [-4e3, 0]]


def test_the_replay_of_an_older_versions_run_says_so(tmp_path):
    shutil.unpack_archive(ROOT / "tests/data/format-1.zip", tmp_path)
    run = ("--case", "n2_m3_complex", "--run", 1)
    output = invoke("inspect", tmp_path / "format-1.zarr", *run, "--replay")
    assert "no fault: version 0.1.0 made runs of this store" in output
