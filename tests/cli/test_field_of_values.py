import gzip
import json

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import crouzeix_hpc as cz
from crouzeix_hpc.inputs.pair_files import read_numbers
from crouzeix_hpc.inputs.sizes import up_to_the_memory
from tests.numerics.large_matrices import convection_diffusion, toeplitz
from tests.support import cli, invoke

ORDER = 30_000  # dense, that would be 7 GB
A = toeplitz(ORDER, -1.25, 3, -0.75)[0]
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def write_hdf5(path, matrix):
    with h5py.File(path, "w") as file:
        group, columns = file.create_group("A"), matrix.tocsc()
        group.attrs["MATLAB_sparse"] = matrix.shape[0]
        group.update(data=columns.data, ir=columns.indices, jc=columns.indptr)


def write_octave(path, matrix):
    entries = zip(*(part.tolist() for part in sparse.find(matrix)), strict=True)
    path.write_text(
        f"# name: A\n# type: sparse matrix\n# nnz: {matrix.nnz}\n# rows: {ORDER}\n"
        f"# columns: {ORDER}\n" + "".join(f"{i + 1} {j + 1} {x}\n" for i, j, x in entries)
    )


def write_as_windows_and_fortran(path, matrix):
    scipy.io.mmwrite(path, matrix)
    text = path.read_text().replace("E-1", "D-1").replace("e-01", "D-01").replace("\n", "\r\n")
    path.write_bytes(gzip.compress(text.encode("utf-16")))


WRITERS = {
    "a.mtx": scipy.io.mmwrite,
    "b.mtx": write_as_windows_and_fortran,
    "a.npz": sparse.save_npz,
    "a.mat": lambda path, M: scipy.io.savemat(path, {"A": M, "b": np.ones(ORDER)}),
    "b.mat": lambda path, M: scipy.io.savemat(path, {"Problem": {"A": M}}, do_compression=True),
    "c.mat": write_hdf5,
    "a.rua": lambda path, M: scipy.io.hb_write(path, M.tocsc()),
    "a.txt": write_octave,
}


def read(path):
    with up_to_the_memory():
        return read_numbers(str(path), True).values


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_a_sparse_file_stays_sparse(name, tmp_path):
    WRITERS[name](tmp_path / name, A)
    assert (read(tmp_path / name) != A).nnz == 0
    with pytest.raises(cz.InputError, match="crouzeix field-of-values"):
        invoke("extremal", "--matrix", tmp_path / name)


@pytest.mark.parametrize("is_sparse", [True, False])
@pytest.mark.parametrize(
    ("symmetry", "bands"),
    [
        ("hermitian", (1 + 2j, 3, 1 - 2j)),
        ("symmetric", (2j, 3, 2j)),
        ("skew-symmetric", (1, 0, -1)),
        ("general", (1, 2, 3)),
    ],
)
def test_a_large_triangle_is_mirrored(symmetry, bands, is_sparse, tmp_path):
    matrix = toeplitz(210, *bands)[0]
    scipy.io.mmwrite(
        tmp_path / "a.mtx", matrix if is_sparse else matrix.toarray(), symmetry=symmetry
    )
    found = read(tmp_path / "a.mtx")
    assert sparse.issparse(found) == is_sparse and abs(found - matrix).max() == 0


@pytest.mark.slow
def test_the_command_gives_numbers_a_bound_and_a_plot(tmp_path):
    matrix, support = convection_diffusion(20, 22)
    scipy.io.mmwrite(path := tmp_path / "A.mtx", matrix)
    command = "field-of-values", "--matrix", path, "--gmres", 100
    facts = json.loads(cli(*command, "--json", "--plot", tmp_path / "w.png").stdout)
    assert [facts["abscissa"], facts["crawford"]] == pytest.approx([support(0), -support(np.pi)])
    assert facts["gmres_bound"] == cz.field_of_values(matrix).gmres_bound(100) < 0.01
    assert len(facts["outer"]) and (tmp_path / "w.png").stat().st_size > 5000
    assert "440 × 440, real, sparse" in invoke(*command)
    with pytest.warns(cz.AccuracyWarning):
        assert "W(A) holds 0" in invoke("field-of-values", "--matrix", "0 2; 0 0", "--gmres", 3)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (BANNER + "900000000000 900000000000 1\n1 1 1\n", "GB of memory"),
        (BANNER + "300 300 900000000000\n1 1 1\n", "GB of memory"),
        (BANNER.replace("coordinate", "array") + "3000000 3000000\n1\n", "GB of memory"),
        (BANNER + "300 300 2\n1 1 1\n", "announces 2 entries, and has 1"),
        (BANNER + "300 300 1\n1 1 nan\n", "NaN"),
        (BANNER + "300 301 1\n1 1 1\n", "square"),
        (BANNER + "300 300 1\n0 1 1\n", r"\(0, 1\) is outside"),
        (BANNER + "300 300 2\n1 1 1\n2 2 1,5\n", "line 4: '1,5' is not a number"),
        (BANNER.replace("general", "symmetric") + "300 300 2\n1 2 1\n2 1 1\n", "given twice"),
    ],
)
def test_a_wrong_file_is_named(text, named, tmp_path):
    (tmp_path / "A.mtx").write_text(text)
    with pytest.raises(cz.InputError, match=named):
        invoke("field-of-values", "--matrix", tmp_path / "A.mtx")
