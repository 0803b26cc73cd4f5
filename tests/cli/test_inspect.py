import json

import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.kernel import entry
from crouzeix_hpc.numerics.batch import Evaluator
from tests.support import invoke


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
    questions, examine, ask = [], entry.examine_batch, Evaluator.ask
    cz.ratio([0, 1], [[0, 2], [0, 0]])  # so that its workspace exists

    def counting(batch, question):
        questions.append(question)
        examine(batch, question)

    monkeypatch.setattr(entry, "examine_batch", counting)
    monkeypatch.setattr(Evaluator, "ask", lambda self, q: questions.append(q) or ask(self, q))
    invoke("inspect", "--matrix", "0 2; 0 0", "--poly", "0 1")
    # ‖d‖ is asked for in two sets of coordinates.
    assert (questions.count(entry.VALUE), questions.count(entry.STATIONARITY)) == (1, 2)
