import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import crouzeix_hpc as cz
from crouzeix_hpc.inputs.number_text import parse_numbers
from crouzeix_hpc.inputs.pair_files import read_numbers
from tests.pairs import gaussian_pair
from tests.support import cli, invoke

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
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_matrices_as_people_write_them(text, encoding, tmp_path):
    (tmp_path / "A.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_numbers(str(tmp_path / "A.txt"), True).values == pytest.approx(MATRIX)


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
        ("z^2 + 1", False, "no numbers"),
        ("Columns 1 through 2\n1 2", False, "column groups"),
        ("missing.txt", True, "No such file"),
    ],
)
def test_unclear_text_names_the_cause(text, is_matrix, message):
    with pytest.raises(cz.InputError, match=message):
        read_numbers(text, is_matrix)


def test_the_decimal_option_settles_it():
    assert read_numbers("1,5 2,5", False, ",").values.tolist() == [1.5, 2.5]
    assert read_numbers("1,5 2,5", False, ".").values.tolist() == [1, 5, 2, 5]


def test_binary_and_matrix_market_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", MATRIX)
    scipy.io.savemat("pair.mat", {"B": MATRIX, "p": [[1, 2, 3]], "note": "text"})
    scipy.io.savemat("two.mat", {"B": scipy.sparse.csc_array(MATRIX), "C": np.eye(2)})
    scipy.io.mmwrite("dense.mtx", MATRIX)
    scipy.io.mmwrite("sparse.mtx", scipy.sparse.coo_array(MATRIX))
    expected = cz.ratio([1, 2, 3], MATRIX).value
    for name in ("A.npy", "pair.mat", "two.mat:B", "dense.mtx", "sparse.mtx"):
        assert (
            json.loads(invoke("inspect", "--matrix", name, "--poly", "pair.mat", "--json"))["f"]
            == expected
        )
    with pytest.raises(cz.InputError, match=r"name one of its variables \(B, C\)"):
        read_numbers("two.mat", True)
    (tmp_path / "huge.mtx").write_text("%%MatrixMarket matrix array real general\n99999 99999\n1\n")
    with pytest.raises(cz.InputError, match="limit is order 200"):
        read_numbers("huge.mtx", True)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "A.npy", np.array([trap]), allow_pickle=True)
    (tmp_path / "A.pkl").write_bytes(pickle.dumps(trap))
    for name in ("A.npy", "A.pkl"):
        assert (
            "pickle"
            in cli("inspect", "--matrix", tmp_path / name, "--poly", "0 1", status=2).stderr
        )
    assert not trap.path.exists()
