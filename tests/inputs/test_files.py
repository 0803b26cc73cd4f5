import gzip
import json
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import crouzeix_hpc as cz
from crouzeix_hpc.inputs.pair_files import read_numbers
from tests.pairs import gaussian_pair
from tests.support import ROOT, cli, invoke, require, run

INPUTS = ROOT / "tests/data/inputs"
CASES = [json.loads(line) for line in (INPUTS / "expected.jsonl").read_text().splitlines()]

MATRIX = np.array([[1.5, -2], [0, 1 + 2j]])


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


@pytest.mark.slow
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


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['matrix']} {case['poly']}"[:50])
def test_what_the_fields_tools_write(case, monkeypatch):
    monkeypatch.chdir(INPUTS)
    command = "inspect", "--matrix", case["matrix"], "--poly", case["poly"], "--json"
    if case["must"] == "refuse":
        with pytest.raises(cz.InputError, match="round the brackets is not read"):
            invoke(*command)
    else:
        assert json.loads(invoke(*command))["f"] == pytest.approx(case["f"], rel=1e-10)


@pytest.mark.slow
def test_everything_that_octave_saves(tmp_path):
    B = np.array([[1, 2, 0], [0, 3, 4], [5, 0, 6]])
    expected = {
        "full": ("B", B),
        "twisted": ("B * (1 + 2i)", B * (1 + 2j)),
        "thin": ("sparse(B)", B),
        "thin_twisted": ("sparse(B * i)", B * 1j),
        "diagonal": ("diag([1 2i 3])", np.diag([1, 2j, 3])),
        "whole": ("int32(B)", B),
        "short": ("single(B)", B),
        "truth": ("B > 2", B > 2),
        "shuffled": ("eye(3)([2 3 1], :)", np.eye(3)[[1, 2, 0]]),
        "stepped": ("0:0.1:0.3", [[0, 0.1, 0.2, 0.3]]),
        "falling": ("7:-2:0", [[7, 5, 3, 1]]),
        "alone": ("2 - i", [[2 - 1j]]),
    }
    script = f"B = {B.tolist()}; B = reshape(B, 3, 3)'; s.B = 1; s.k = {{B, 'x'}}; note = 'a';"
    script += "".join(f"{name} = {code};" for name, (code, _) in expected.items())
    formats = ["-text", "-zip", "-v7", "-hdf5"]
    script += "".join(f"save {option} as{option};" for option in formats)
    run(require("octave-cli"), "--eval", script + "save -v4 old full twisted thin", cwd=tmp_path)
    files = {f"as{option}": expected for option in formats} | {"old": ["full", "twisted", "thin"]}
    for file, names in files.items():
        for name in names:
            values = read_numbers(f"{tmp_path / file}:{name}", True).values
            assert np.array_equal(values.ravel(), np.ravel(expected[name][1])), (file, name)
    assert np.array_equal(read_numbers(f"{tmp_path}/as-text:B", True).values, B)  # not s.B


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
def test_matrix_market_agrees_with_scipy(symmetry, layout, tmp_path):
    A = gaussian_pair(1, 4, 1, True)[1]
    mirror = {"general": 0, "symmetric": A.T, "skew-symmetric": -A.T, "hermitian": A.conj().T}
    scipy.io.mmwrite(tmp_path / "A.mtx", layout(A + mirror[symmetry]), symmetry=symmetry)
    assert np.array_equal(read_numbers(str(tmp_path / "A.mtx"), True).values, A + mirror[symmetry])


def test_matrix_market_adds_repeated_entries_unless_they_may_be_mirror_images(tmp_path):
    path, text = tmp_path / "A.mtx", "%%MatrixMarket matrix coordinate real {}\n2 2 3\n"
    path.write_text(text.format("general") + "1 2 3\n2 1 3\n1 2 0.5\n")
    assert read_numbers(str(path), True).values.tolist() == [[0, 3.5], [3, 0]]
    path.write_text(text.format("symmetric") + "1 2 3\n2 1 3\n1 1 1\n")
    with pytest.raises(cz.InputError, match="given twice"):
        read_numbers(str(path), True)


def test_archives_keep_to_the_limits_and_to_their_own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(MATRIX))
    assert np.array_equal(read_numbers("sparse.npz", True).values, MATRIX)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b" " * 21_000_000))
    np.savez_compressed("huge.npz", A=np.zeros((999, 999)))
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("A", (10**6, 10**6), "f8", chunks=True)
    with h5py.File("linked.h5", "w") as file:
        file["A"] = h5py.ExternalLink("huge.h5", "A")
    for name, words in [
        ("bomb.gz", "unpacked, it is larger"),
        ("huge.npz", "limit is order 200"),
        ("huge.h5", "limit is order 200"),
        ("linked.h5", "no numeric variable"),
    ]:
        with pytest.raises(cz.InputError, match=words):
            read_numbers(name, True)
