import io
import json
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crouzeix_hpc as cz
from crouzeix_hpc.inputs.formulas import format_polynomial
from crouzeix_hpc.inputs.number_text import parse_numbers
from crouzeix_hpc.inputs.pair_files import read_numbers
from tests.pairs import gaussian_pair
from tests.support import ROOT, invoke

INPUTS = ROOT / "tests/data/inputs"

MATRIX = np.array([[1.5, -2], [0, 1 + 2j]])


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2\n0 1+2i\n",
        "1.5,-2\n0,(1+2j)",
        "1.5, -2; 0, 1 + 2i",
        "A = [1.5 -2; 0 1+2*i];  % mine",
        "A = [1.5, ...\n -2\n0, 1+2i]",
        "A =\n\n   1.5000 + 0.0000i  -2.0000 + 0.0000i\n   0.0000 + 0.0000i   1.0000 + 2.0000i\n",
        "   1.0e+01 *\n\n  0.15  -0.2\n  0  0.1+0.2i",
        "array([[ 1.5+0.j, -2. +0.j],\n       [ 0. +0.j,  1. +2.j]])",
        "[[ 1.5+0.j -2. +0.j]\n [ 0. +0.j  1. +2.j]]",
        "1,5;-2\n0;1+2i",
        "1.5;-2;\n\n0;1+2I;\n;;\n",
        "1,5\t−2\n0\t1+2i",
        "1,5 -2\n0 1+2i",
        '"1,5","-2"\n"0","1+2i"',
        "sep=;\nMatrix 1\nleft;right\n1,5;-2\n0;1+2i",
        "# a comment\n15E-1 -2.0D0\n-0 1+2J",
        ",,\n,1.5,-2\n,0,1+2i",
        "2×2 Matrix{ComplexF64}:\n 1.5+0.0im  -2.0+0.0im\n  ⋅  1.0+2.0im",
        "ComplexF64[1.5 + 0.0im -2.0 + 0.0im; 0.0 + 0.0im 1.0 + 2.0im]",
        "A = np.array([[3/2, -2], [0, 1 + 2j]], dtype=complex)",
        "[[np.float64(1.5), -sqrt(4)], [0, np.complex128(1+2j)]]",
        "{{3/2, -2}, {0, 1 + 2 I}}",
        "(1.5,0.0) (-2.0D0,0.0)\n(0,0) (1.0,2.0)",
        "     [,1] [,2]\n[1,] 1.5+0i -2+0i\n[2,] 0+0i 1+2i",
        "ans =\n Column 1:\n 1.5\n 0\n Column 2:\n -2\n 1 + 2i",
        ",a,b\nr,1.5,-2\ns,0,1+2i",
        "row,0,1\n0,1.5,-2\n1,0,1+2i",
        "     0    1\n0  1.5   -2\n1    0 1+2j",
        "%{\n9 9\n%}\n3/2 -2\n0 1+2i",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_matrices_as_people_write_them(text, encoding, tmp_path):
    (tmp_path / "A.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_numbers(str(tmp_path / "A.txt"), True).values == pytest.approx(MATRIX)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(2, 12), st.booleans())
def test_what_numpy_and_pandas_write_reads_back(seed, n, is_complex):
    c, A = gaussian_pair(seed, n, n, is_complex)
    for values in (A, c):
        saved = io.StringIO()
        np.savetxt(saved, values, header="title")
        texts = [saved.getvalue(), str(values.tolist()), pd.DataFrame(values).to_csv()]
        if not is_complex:
            texts.append(
                pd.DataFrame(values).to_csv(sep=";", decimal=",", header=False, index=False)
            )
        for text in texts:
            assert np.array_equal(parse_numbers(text, values.ndim == 2).values, values)
        for text in (repr(values), str(values)):
            assert parse_numbers(text, values.ndim == 2).values == pytest.approx(values, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,1", [0, 1]),
        ("1 -i 2i", [1, -1j, 2j]),
        ("1 +2i", [1, 2j]),
        ("0,5\n1,5", [0.5, 1.5]),
        ("0,5;1,5", [0.5, 1.5]),
        ("[1; 2]", [1, 2]),
        ("[1 -2j]", [1, -2j]),
        ("[1. +2.j 3.5+1.j]", [1 + 2j, 3.5 + 1j]),
        ("[1.5 -2.5j]", [1.5, -2.5j]),
        ("3-element Vector{Float64}:\n 1.0\n 2.0\n 3.0", [1, 2, 3]),
        ("z", [0, 1]),
        ("z^3-2z+1", [1, -2, 0, 1]),
        ("p(x) = -x.^2 + 2*x;", [0, 2, -1]),
        ("(z - 1/2)**2 * (z + i)", [0.25j, 0.25 - 1j, -1 + 1j, 1]),
        ("2(z+1)(z-1)/4", [-0.5, 0, 0.5]),
        ("1.0 + 2.0·x + 3.0·x²", [1, 2, 3]),
        ("2iz + 1e1 z^2 -\n 2^-1", [-0.5, 2j, 10]),
    ],
)
def test_polynomials(text, values):
    assert read_numbers(text, False).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "is_matrix", "message"),
    [
        ("1,5 2,5", False, "ambiguous.*--decimal"),
        ("1,234\t2\n3\t4", True, "'1,234' is ambiguous"),
        ("1 2\n3", True, "line 2 has 1 numbers"),
        ("1,2\n3,x", True, "line 2: 'x' is not a number"),
        ("1,,2\n1,2,3\n1,2,3", True, "a cell is empty"),
        ("1\t\t2", False, "a cell is empty"),
        ("1 2 3\n4 5 6", True, "not a square matrix"),
        ("1 2\n3 4", False, "not one row or one column"),
        ("[1 2; 3 4]'", True, "transpose"),
        ("2*[1 2; 3 4]", True, "arithmetic"),
        ("[[1, 2], [3, 4]", True, "brackets"),
        ("1,(2.5)", False, "'.2.5.' is not a number"),
        ("n/a\n1\n2", False, "line 1: 'n/a'"),
        ('""\n1\n2', False, "line 1|line 2"),
        ("Columns 1 through 3\n1 2", False, "column groups"),
        ("[0 4; 1 0]./2", True, "'./2' round the brackets"),
        ("triu([1 3; 5 -1])", True, "triu"),
        ("triu(\n[1 3; 5 -1]\n)", True, "triu"),
        ("-np.array([[1, 3], [0, 2]])", True, "round the brackets"),
        ("np.array([[1.5, 3], [0, 2]], dtype=int)", True, "dtype=int"),
        ("[[1, 2]*2, [3, 4]]", True, "not a row"),
        ("[[1 2] [3 4]]", True, "side by side"),
        ("A = 2 *\n[1 2; 3 4]", True, "not a number"),
        ("[1 2; 3 4]\nA(1,1) = 5", True, "round the brackets"),
        ("1 2; 3 4'", True, "not a number"),
        ("[1, 1 +2j]", False, "two ways"),
        ("1 2 - 3", False, "not a number"),
        ("1\n2024-01-05", False, "not a number"),
        ("1 000\t2", False, "not a number"),
        ("0\n1.0\n2.5", False, "column numbers"),
        ("z+1\n2\n3", False, "not a number"),
        ("1,#REF!", False, "not a number"),
        ("%% Matrix coordinate real general\n3 3 2\n1 2 5\n2 3 1", True, "start is spoilt"),
        ("row,a,b\n0,1.5,\n1,3,", True, "header names 3 columns"),
        ("1e-400 1", False, "too small"),
        ("3×3 Matrix{Float64}:\n1 2\n3 4", True, "announces 3×3"),
        ("9×9 Matrix{Float64}:\n1 … 2", True, "leaves out"),
        ("1/2z", False, "two ways"),
        ("z^2^3", False, "two ways"),
        ("1/z", False, "no polynomial"),
        ("z^0.5", False, "whole number"),
        ("z^101", False, "limit is 100"),
        ("((9^999)^999)^999 z", False, "beyond the range"),
        ("z + x", False, "several variables"),
        ("z 2", False, "operator is missing"),
        ("z + __import__('os')", False, "not understood"),
        ("missing.txt", True, "No such file"),
    ],
)
def test_unclear_text_names_the_cause(text, is_matrix, message):
    with pytest.raises(cz.InputError, match=message):
        read_numbers(text, is_matrix)


def test_the_decimal_option_settles_it():
    assert read_numbers("1,5 2,5", False, ",").values.tolist() == [1.5, 2.5]
    assert read_numbers("1,5 2,5", False, ".").values.tolist() == [1, 5, 2, 5]


def test_what_is_skipped_is_reported(tmp_path):
    (tmp_path / "A.csv").write_text("My matrix\n# of order 2\n,a,b\n0,1,2\n1,3,4 % last\n")
    facts = json.loads(invoke("inspect", "--matrix", tmp_path / "A.csv", "--poly", "z", "--json"))
    assert facts["A"] == [[1, 2], [3, 4]]
    assert facts["notes"] == [
        "Matrix: skipped the comment on lines 2, 5",
        "Matrix: skipped line 1 as a title: 'My matrix'",
        "Matrix: skipped line 3 as a header, and the first column as an index",
    ]


def test_a_formula_has_no_order_to_reverse_and_integers_keep_every_digit():
    k = 2**60
    pair = ("--matrix", f"{k + 1} 2; 0 {k}", "--poly", f"z - {k}", "--descending")
    with pytest.warns(cz.AccuracyWarning, match="no ‖d‖"):
        facts = json.loads(invoke("inspect", *pair, "--certify", "--json"))
    assert (facts["f"], facts["lower"]) == pytest.approx((0.72360679775,) * 2, rel=1e-10)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(1, 30), st.booleans())
def test_a_printed_polynomial_reads_back(seed, m, is_complex):
    c = gaussian_pair(seed, 1, m, is_complex)[0] * 10.0 ** (seed % 41 - 20)
    assert parse_numbers(format_polynomial(c), False).values == pytest.approx(c, rel=1e-11, abs=0)
    assert parse_numbers(format_polynomial(c, ""), False).values.tolist() == c.tolist()


SAMPLES = [
    "A = [1.5 -2; 0 1+2*i];",
    "np.array([[1.5, -2], [0, 1+2j]], dtype=complex)",
    "[[ 1.5+0.j -2. +0.j]\n [ 0. +0.j  1. +2.j]]",
    "2×2 Matrix{Float64}:\n 1.5 -2.0\n ⋅ 3//4",
    "1.0e+01 *\n Columns 1 through 2\n 1 2\n 3 4",
    'Title\n,"a","b"\n0,1.5,-2\n1,0,3',
    "1,5;-2\n0;1+2i",
    "(z - 1/2)**2 * (z + sqrt(-3)) + 2z^3",
    *(path.read_text() for path in sorted(INPUTS.glob("*")) if path.suffix in (".txt", ".mtx")),
]
NOISE = [
    *"[](){};,.+-*/^'\"%#=:\n\t 019eEiz×⋅²\0",
    "1e999",
    "nan",
    "9" * 40,
    "# name: x\n",
    "sqrt(",
]


@pytest.mark.slow
@settings(max_examples=1500)
@given(st.integers(0, 10**9))
def test_a_mutated_input_is_read_or_refused(tmp_path_factory, seed):
    rng = random.Random(seed)
    text = rng.choice(SAMPLES)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(text) + 1)
        text = (
            text[:start]
            + rng.choice(["", *NOISE]) * rng.choice([1, 1, 1, 3000])
            + text[start + rng.randint(0, 2) :]
        )
    path = tmp_path_factory.getbasetemp() / "mutated"
    path.write_text(text)
    for is_matrix in (False, True):
        with suppress(cz.InputError):
            assert read_numbers(str(path), is_matrix).values.size < 201**2


@given(
    st.sampled_from(SAMPLES[:3]),
    st.integers(0, 10**6),
    st.sampled_from(["q", "?", "@2", "f(", "!"]),
)
def test_no_stray_character_is_dropped(text, position, stray):
    position = text.index("[") + position % (len(text) - text.index("[") + 1)
    with pytest.raises(cz.InputError):
        parse_numbers(text[:position] + stray + text[position:], True)
