import json

import pytest
import scipy.io

from tests.support import invoke


@pytest.mark.slow
def test_the_printed_polynomial_can_be_inspected(tmp_path):
    scipy.io.savemat(matrix := tmp_path / "A.mat", {"A": [[1, 2], [0, -1]]})
    options = ("--degree", 21, "--json", "--plot", tmp_path / "worst.png")
    facts = json.loads(invoke("extremal", "--matrix", matrix, *options))
    assert facts["psi"] == pytest.approx(1.890432020038, abs=1e-11)
    assert facts["is_closed"] and facts["upper"] == pytest.approx(facts["psi"], abs=1e-7)
    assert facts["zeros"] == [pytest.approx([0, 0], abs=1e-6)]
    inspected = json.loads(
        invoke("inspect", "--matrix", matrix, "--poly", facts["polynomial"], "--json")
    )
    assert inspected["f"] == facts["f"] == pytest.approx(1 / facts["psi"], abs=1e-7)
    assert (tmp_path / "worst.png").stat().st_size > 20_000


@pytest.mark.parametrize("matrix", ["3", "1 0; 0 2", "1 0; 0 2i", "0 0 0; 0 1 0; 0 0 1i"])
def test_a_normal_matrix_is_drawn_too(matrix, tmp_path):
    output = invoke("extremal", "--matrix", matrix, "--plot", tmp_path / "flat.svg")
    assert output.split()[:6] == ["ψ", "1.000000000000", "error", "0.0e+00", "zeros", "none"]
    assert "the bracket is closed" in output
    assert b"<svg" in (tmp_path / "flat.svg").read_bytes()
