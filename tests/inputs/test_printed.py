"""What libraries print comes back as the numbers shown, or is refused."""

import json
import random
from collections import Counter

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import sympy

import crouzeix_hpc as cz
from crouzeix_hpc.inputs.number_text import parse_numbers
from crouzeix_hpc.inputs.pair_files import read_numbers
from tests.support import ROOT, invoke

PRINTED = ROOT / "tests/data/printed"
# Each f is from an evaluator independent of this package.
CASES = [json.loads(line) for line in (PRINTED / "expected.jsonl").read_text().splitlines()]
REFUSALS = {
    "sparse-display.txt": "sparse matrix's entries",
    "no-banner.mtx": "without its first line",
    "mathematica-sqrt.txt": r"Export\[",
    "latex.tex": "LaTeX is not read",
    "maple.txt": "ExportMatrix",
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['matrix']} {case['poly']}")
def test_printed_and_saved_forms(case, monkeypatch):
    monkeypatch.chdir(PRINTED)
    command = ("inspect", "--matrix", case["matrix"], "--poly", case["poly"], "--json")
    if case["must"] == "read":
        assert json.loads(invoke(*command))["f"] == pytest.approx(case["f"], rel=1e-9)
    else:
        with pytest.raises(cz.InputError, match=REFUSALS[case["matrix"]]):
            invoke(*command)


def random_values(rng, is_matrix):
    """Few digits, so that every printer below shows them all."""
    n = rng.choice([2, 2, 3, 3, 4, 5, 8, 13])
    pool = rng.choice(
        [
            [0, 1, 2, 3],
            [0, 0, 1, -1, 2],
            [0, 0.25, 0.5, -1, 2, -3, 10, 12.5],
            [1.5, -2.5, 125, 0.75],
        ]
    )
    scale = rng.choice([1, 1, 1, 1e9, 1e-9])
    parts = [np.array(rng.choices(pool, k=n ** (1 + is_matrix))) for _ in range(2)]
    values = parts[0] + 1j * parts[1] if rng.random() < 0.5 else parts[0] * rng.choice([1, 1.0])
    return (values if scale == 1 else values * scale).reshape((n,) * (1 + is_matrix))


def by_numpy(rng, values):
    options = {
        "linewidth": rng.choice([20, 30, 45, 75, 200]),
        "sign": rng.choice("-+ "),
        "floatmode": rng.choice(["maxprec", "fixed", "maxprec_equal", "unique"]),
        "precision": rng.choice([4, 8]),
        "threshold": rng.choice([1000, 1000, 5]),
        "edgeitems": rng.choice([1, 2, 3]),
        "legacy": rng.choice([False, False, "1.13", "1.25"]),
    }
    if options["floatmode"] == "unique":  # NumPy fails on both together
        options["legacy"] = False
    with np.printoptions(**options):
        return rng.choice([str, repr, lambda a: np.array2string(a, separator=", ")])(values)


def by_scipy(rng, values):
    kind = rng.choice([scipy.sparse.coo_array, scipy.sparse.csr_array, scipy.sparse.lil_matrix])
    lines = str(kind(np.atleast_2d(values))).split("\n")
    return "\n".join(lines[rng.choice([0, 0, 2, 3]) :])  # older releases print no heading


def by_pandas(rng, values):
    table = rng.choice([pd.DataFrame, pd.Series] if values.ndim == 1 else [pd.DataFrame])(values)
    if rng.random() < 0.3:
        table.index = rng.choice([table.index + 1, [f"r{k}" for k in table.index]])
    if table.ndim == 2 and rng.random() < 0.3:
        table.columns = rng.choice([table.columns + 1, [f"c{k}" for k in table.columns]])
    width, most = rng.choice([30, 80, 200]), rng.choice([4, 60])
    options = {"width": width, "max_rows": most, "max_columns": most, "precision": 14}
    with pd.option_context(*(part for key in options for part in (f"display.{key}", options[key]))):
        return rng.choice([str, lambda t: t.to_string(), lambda t: t.to_csv()])(table)


def by_sympy(rng, values):
    matrix = sympy.Matrix(values.tolist())
    if abs(values).max() > 1e-3 and rng.random() < 0.5:
        matrix = matrix.applyfunc(lambda x: sympy.nsimplify(x, rational=True))
    printers = [str, repr, sympy.latex, sympy.mathematica_code, sympy.octave_code, sympy.julia_code]
    printers += [lambda m: sympy.pretty(m, use_unicode=rng.random() < 0.5, num_columns=80)] * 2
    return rng.choice([*printers, sympy.maple_code, lambda m: str(m.tolist())])(matrix)


def by_mpmath(rng, values):
    return rng.choice([str, repr, lambda m: mpmath.nstr(m, 8)])(mpmath.matrix(values.tolist()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("printer", "trials", "least_read"),
    [
        (by_numpy, 3000, 0.7),
        (by_scipy, 500, 0),
        (by_pandas, 1000, 0.3),
        (by_sympy, 300, 0.4),
        (by_mpmath, 300, 0.5),
    ],
)
def test_printed_numbers_are_never_read_as_others(printer, trials, least_read):
    outcomes, wrong = Counter(), []
    for seed in range(trials):
        rng = random.Random(seed)
        values = random_values(rng, is_matrix=seed % 2)
        text = printer(rng, values)
        # A list of a sparse matrix's entries must not pass for either.
        for is_matrix in [False, True] if printer is by_scipy else [values.ndim == 2]:
            try:
                found = parse_numbers(text, is_matrix).values.astype(complex)
            except cz.InputError:
                continue
            outcomes["read"] += 1
            if found.shape != values.shape or not np.allclose(found, values, rtol=1e-7, atol=0):
                wrong.append(text)
    assert not wrong, "\n\n".join([str(len(wrong)), *sorted(wrong, key=len)[:12]])
    assert outcomes["read"] >= least_read * trials


@pytest.mark.slow
@pytest.mark.parametrize("is_packed", [False, True])
def test_the_fields_of_a_struct_are_variables(is_packed, tmp_path):
    A, path = np.array([[1.0, 2], [0, 3]]), tmp_path / "problem.mat"
    problem = {"name": "a title", "A": scipy.sparse.csc_array(A), "aux": {"p": [[0.0, 1, 2]]}}
    scipy.io.savemat(path, {"Problem": problem}, do_compression=is_packed)
    assert read_numbers(str(path), True).values.tolist() == A.tolist()
    assert read_numbers(f"{path}:Problem.aux.p", False).values.tolist() == [[0, 1, 2]]
    huge = {"A": np.zeros((2000, 2000))}
    scipy.io.savemat(path, {"Problem": problem, "B": -A, "huge": huge}, do_compression=True)
    assert read_numbers(str(path), True).values.tolist() == (-A).tolist()
    with pytest.raises(cz.InputError, match=r"name one of its variables \(B, Problem.A"):
        read_numbers(f"{path}:huge.A", True)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("RUA", [[1, 0], [-2.5, 3]]), ("RSA", [[1, -2.5], [-2.5, 3]]), ("PUA", [[1, 0], [1, 1]])],
)
def test_harwell_boeing_with_touching_numbers_and_a_right_hand_side(kind, expected, tmp_path):
    header = f"title\n 5 1 1 2 1\n{kind} 2 2 3 0\n(3I1) (3I1) (1P,2D8.2) (2D8.2)\nF 1\n"
    (path := tmp_path / "A.hb").write_text(header + "134\n122\n1.00D+00-.25D+01\n3.00D+00\n1. 2.\n")
    assert read_numbers(str(path), True).values.tolist() == expected
    path.write_text(header + "134\n12")
    with pytest.raises(cz.InputError, match="is not 3 numbers"):
        read_numbers(str(path), True)


@pytest.mark.parametrize(
    ("layout", "values"),
    [
        ("(10F7.1)", "    1.5    2.5   -3.5"),
        ("(3E12.4)", "  0.1500E 01  0.2500E 01 -0.3500E 01"),
        ("(3(1PE12.4))", "  1.5000E+00  2.5000E+00 -3.5000E+00"),
        ("(3E12.4)", "       15000       25000      -35000"),
        ("(1P3E12.4)", "        15.0        25.0       -35.0"),
        ("(-1P,3F6.2)", "    15  25+2 -.350"),
    ],
)
def test_harwell_boeing_values_are_read_by_fortrans_rules(layout, values, tmp_path):
    """The values are those that gfortran 12 reads."""
    header = f"title\n 3 1 1 1\nRUA 2 2 3 0\n(3I2) (3I2) {layout}\n 1 3 4\n 1 2 2\n"
    (path := tmp_path / "A.hb").write_text(header + values)
    second = 25 if "+2" in values else 2.5
    assert read_numbers(str(path), True).values.tolist() == [[1.5, 0], [second, -3.5]]


@pytest.mark.parametrize(
    "text",
    [
        ">> A\n\nA =\n\n     1     2\n     3     4\n\n>> ",
        ">> format short\n>> A = [1 2; 3 4]\nA =\n   1   2\n   3   4\n",
        ">> A = [1 2; 3 4];",
        ">> A = [1 2\n3 4];",
        "julia> A\n2×2 Matrix{Int64}:\n 1  2\n 3  4\n",
        ">>> A\narray([[1, 2],\n       [3, 4]])\n>>>",
        "> A\n     [,1] [,2]\n[1,]    1    2\n[2,]    3    4\n",
    ],
)
def test_a_paste_may_have_its_prompts(text):
    assert parse_numbers(text, True).values.tolist() == [[1, 2], [3, 4]]


def test_the_output_of_two_commands_is_not_taken_for_one_matrix():
    with pytest.raises(cz.InputError):
        parse_numbers(">> disp(a)\n 1 2\n>> disp(b)\n 3 4\n", True)


def test_matrix_market_takes_an_exponent_without_its_e(tmp_path):
    text = "%%MatrixMarket matrix array complex general\n1 1\n0.2500-120 -0.1000+101\n"
    (path := tmp_path / "A.mtx").write_text(text)
    assert read_numbers(str(path), True).values.tolist() == [[0.25e-120 - 1e100j]]
