import bz2
import gzip
import json
import tarfile

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import crouzeix_hpc as cz
from crouzeix_hpc.system import cgroup_memory_limits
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


def write_padded(path, matrix):
    entries = zip(*(part.tolist() for part in sparse.find(matrix)), strict=True)
    lines = "".join(f"{i + 1:6} {j + 1:6} {x: .13e}\r\n" for i, j, x in entries)
    path.write_bytes(bz2.compress(f"{BANNER}{ORDER} {ORDER} {matrix.nnz}\n{lines}".encode(), 1))


def write_as_suitesparse(path, matrix):
    with tarfile.open(path, "w:gz", compresslevel=1) as archive:
        for name, content in (("m_b.mtx", np.ones((ORDER, 1))), ("m.mtx", matrix)):
            scipy.io.mmwrite(path.with_name(name), content)
            archive.add(path.with_name(name), f"m/{name}")


def write_petsc(path, matrix, integers=">i4", values=">f8"):
    """As the manual page of PETSc's MatLoad has it, and with a vector after the matrix."""
    header = np.r_[1211216, matrix.shape, matrix.nnz, np.diff(matrix.indptr), matrix.indices]
    parts = header.astype(integers), matrix.data.astype(values), np.array([1211214, 0], integers)
    path.write_bytes(b"".join(part.tobytes() for part in parts))


WRITERS = {
    "c.mtx.bz2": write_padded,
    "m.tar.gz": write_as_suitesparse,
    "a.dat": write_petsc,
    "b.dat": lambda path, M: write_petsc(path, M, ">i8", ">c16"),
    "a.mtx": scipy.io.mmwrite,
    "b.mtx": write_as_windows_and_fortran,
    "a.npz": sparse.save_npz,
    "a.mat": lambda path, M: scipy.io.savemat(path, {"A": M, "b": np.ones(ORDER)}),
    "b.mat": lambda path, M: scipy.io.savemat(path, {"Problem": {"A": M}}, do_compression=True),
    "c.mat": write_hdf5,
    "a.rua": lambda path, M: scipy.io.hb_write(path, M.tocsc()),
    "a.txt": write_octave,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_a_sparse_file_stays_sparse(name, tmp_path):
    WRITERS[name](tmp_path / name, A)
    assert (cz.read_matrix(tmp_path / name) != A).nnz == 0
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
    found = cz.read_matrix(tmp_path / "a.mtx")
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
        (BANNER.replace("coordinate", "array") + "8000 8000\n1\n", "announces 64000000 entries"),
        (BANNER + "300 300 1\n1 1 1 5\n", "has 4 numbers, not 3"),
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


def test_a_path_serves_as_a_matrix_and_a_formula_as_a_function(tmp_path):
    scipy.io.mmwrite(
        path := tmp_path / "A.mtx", sparse.coo_array(np.array([[3, 2], [0, 3]], np.uint32))
    )
    assert sparse.issparse(cz.read_matrix(path))
    assert [cz.field_of_values(each).radius for each in (path, str(path))] == pytest.approx([4, 4])
    with pytest.raises(cz.InputError, match="No such file"):
        cz.field_of_values("absent.mtx")
    command = "field-of-values", "--matrix", path, "--maximum"
    facts = json.loads(invoke(*command, "(1 - 0.1z)^-9", "--json"))
    assert facts["maximum"] == facts["norm_bound"] == pytest.approx(0.6**-9, rel=2e-6)
    assert "|g| ≤ 16.0000" in invoke(*command, "z^2")


@pytest.mark.slow
def test_a_limit_on_the_address_space_is_respected(tmp_path):
    (tmp_path / "A.mtx").write_text(BANNER + "20000000 20000000 1\n1 1 1\n")
    limited = "sh", "-c", 'ulimit -v 4000000; exec "$@"', "sh"
    finished = cli("field-of-values", "--matrix", tmp_path / "A.mtx", status=2, enter=limited)
    assert "would need about 8.0 GB" in finished.stderr


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/a/b", "a/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")],
)
def test_the_limit_of_an_enclosing_control_group_is_found(tmp_path, line, file):
    """The names are those of the kernel's manuals of cgroups, versions 2 and 1."""
    (tmp_path / file).parent.joinpath("b").mkdir(parents=True)
    (tmp_path / file).write_text("5000\n")
    (tmp_path / file).parent.joinpath("b/memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    assert cgroup_memory_limits(tmp_path / "cgroup", tmp_path) == [5000]


def test_petscs_complex_single_precision_is_not_taken_for_doubles(tmp_path):
    write_petsc(tmp_path / "a.dat", toeplitz(9, 1j, 4, -1)[0], values=">c8")
    with pytest.raises(cz.InputError, match="PETSc.*complex single precision"):
        cz.read_matrix(tmp_path / "a.dat")


def test_the_command_takes_a_mass_matrix_and_lyapunovs_inner_product():
    """M⁻¹A is diag(1, 4), and √cond(M) is 2."""
    pencil = "field-of-values", "--matrix", "4 0; 0 4", "--mass", "4 0; 0 1", "--json"
    plain, weighted = (
        json.loads(invoke(*pencil, "--maximum", "z", *flags)) for flags in ([], ["--weighted"])
    )
    assert (plain["crawford"], plain["abscissa"]) == pytest.approx((1, 4))
    assert (plain["norm_bound"], weighted["norm_bound"]) == pytest.approx((8, 4), rel=1e-5)
    options = "--inner-product", "lyapunov", "--shift", "0.5", "--json"
    assert json.loads(invoke("field-of-values", "--matrix", "1 9; 0 1", *options))["crawford"] > 0.5
