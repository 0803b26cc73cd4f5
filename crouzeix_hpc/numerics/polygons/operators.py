"""A dense or sparse matrix, or a linear operator, scaled to a norm of about 1."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ...arrays import Array
from ...errors import InputError
from ...system import usable_memory

Product = Callable[[Array], Array]
# The error that rounding may give an eigenvalue of a Hermitian matrix of norm 1.
ROUNDING = 4e-15
_UNIT_ROUNDOFF = 2.0**-53
# BLAS adds a row's products in at least so many separate sums.
_PARTIAL_SUMS = 8
# An operator is refused if it misses linearity, or the identity ⟨Ax, y⟩ = ⟨x, A*y⟩, by this share.
_WORST_PRODUCTS = 1e-4
# The noise is taken to be so many times an error that was seen.
_SAFETY = 8
_POWER_STEPS = 4
# Rows are reordered if an entry lies, on average, further than this from the diagonal.
_NEAR_ROWS = 1000
# A factorization may take so many operations, and this share of the memory, by its envelope.
_MOST_OPERATIONS = 5e10
_SHARE_OF_MEMORY = 0.25


def random_vector(size: int, *seed: int) -> Array:
    """Draw a vector that is uniform on the complex unit sphere."""
    vector = np.random.default_rng(seed).standard_normal(2 * size)
    return (vector / np.linalg.norm(vector)).view(complex)


def _power_of_two(size: float) -> float:
    return 2.0 ** min(max(math.frexp(size)[1], -1000), 1023)


def estimated_norm(apply: Product, adjoint: Product, size: int) -> float:
    """Estimate the norm from below, by the power method."""
    x = random_vector(size, 0)
    norm = 0.0
    for product in (apply, adjoint) * _POWER_STEPS:
        x = product(x)
        if not (length := scipy.linalg.norm(x, check_finite=False)):
            break
        x = x / length
        norm = max(norm, length)
    return norm


def by_parts(real_product: Product, x: Array) -> Array:
    """Apply a real product to a complex vector, without a complex copy of the matrix."""
    return np.ascontiguousarray(real_product(x.view(float).reshape(-1, 2))).view(complex).ravel()


def fits_factorization(A: Any, most_operations: float = _MOST_OPERATIONS) -> bool:
    """Whether A can be factorized, by its envelope.

    A minimum-degree order hardly ever fills in more than that.
    """
    pattern = (abs(A) + abs(A.T) + scipy.sparse.eye_array(A.shape[0])).tocsr()
    places = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    widths = 1.0 + places - np.minimum.reduceat(places[pattern.indices], pattern.indptr[:-1])
    fits = 32 * widths.sum() < _SHARE_OF_MEMORY * usable_memory()
    return bool(fits and widths @ widths < most_operations)


def factorize_hermitian(H: Any) -> Any:
    """Return SuperLU's factors, with the pivots on the diagonal."""
    return splu(H.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


class Matrix:
    """A dense or sparse matrix. It has its own copy of the given one, divided by `scale`."""

    is_thread_safe = has_parts = True

    def __init__(self, A: Any, error: float = 0.0) -> None:
        """Copy A. `error` is at least the norm of the error with which A itself was computed."""
        self.size = A.shape[0]
        self.is_real = A.dtype == float
        self.is_dense = not hasattr(A, "nnz")
        first = _power_of_two(float(abs(A).max()))
        self.entries = A * (1 / first)
        second = _power_of_two(estimated_norm(self.apply, self.adjoint, self.size))
        self.entries *= 1 / second
        self.scale = first * second
        if self.scale == math.inf:
            raise InputError("the norm of A is beyond the range of doubles")
        self.noise = self.rounding = max(ROUNDING, self._rounding_of_sums())
        self.noise += error / self.scale

    def _rounding_of_sums(self) -> float:
        """Estimate the rounding of a product.

        A sum of k terms may be off by k roundings, so a long row raises the noise.

        For a sparse matrix this is Hölder's bound on the 2-norm of the moduli of the entries, with
        each row weighted by its length.
        """
        if self.is_dense:
            return _UNIT_ROUNDOFF * self.size / _PARTIAL_SUMS
        moduli = abs(self.entries)
        lengths = np.diff(moduli.indptr) + np.bincount(moduli.indices, minlength=self.size)
        moduli = (moduli + moduli.T) / 2
        largest_row = (lengths * moduli.sum(axis=1)).max()
        largest_column = (moduli @ lengths).max()
        return _UNIT_ROUNDOFF * math.sqrt(largest_row * largest_column)

    def noise_on(self, _v: Array) -> float:
        """Return the noise of the products with this unit vector, which decides a line."""
        return self.noise

    def apply(self, x: Array) -> Array:
        return by_parts(self.entries.dot, x) if self.is_real else self.entries @ x

    def adjoint(self, x: Array) -> Array:
        transposed = self.entries.T
        return by_parts(transposed.dot, x) if self.is_real else (transposed @ x.conj()).conj()

    def hermitian_part(self, turn: complex) -> Any:
        """Return the Hermitian part of turn·A."""
        half = self.entries * ((turn if turn.imag else turn.real) / 2)
        return half + half.conj().T

    @cached_property
    def parts(self) -> tuple[Array, ...]:
        """S = (A + A*)/2 and N = (A − A*)/2.

        Those of a sparse matrix share one pattern, with the rows in the order of `places`. They are
        given as the starts of the rows, the columns, and a pair of entries for each.
        """
        A = self.entries
        if self.is_dense:
            return (A + A.conj().T) / 2, (A - A.conj().T) / 2
        A = A.tocoo()
        rows = self.places[A.row]
        columns = self.places[A.col]
        pattern = np.append(rows, columns), np.append(columns, rows)
        S, N = (
            scipy.sparse.csr_array((np.append(A.data, sign * A.data.conj()) / 2, pattern), A.shape)
            for sign in (1, -1)
        )
        entries = np.column_stack([S.data, N.data])
        return S.indptr.astype(np.int64), S.indices.astype(np.int64), entries

    @cached_property
    def places(self) -> Array:
        """The place of each row of a sparse matrix, in an order that keeps a pass in the cache."""
        A = self.entries.tocoo()
        given = np.arange(self.size, dtype=A.row.dtype)
        distance = np.abs(A.row - A.col).sum(dtype=float)
        if distance <= _NEAR_ROWS * A.nnz:
            return given
        banded = np.argsort(reverse_cuthill_mckee(self.entries)).astype(given.dtype)
        is_nearer = np.abs(banded[A.row] - banded[A.col]).sum(dtype=float) < distance
        return banded if is_nearer else given

    def hermitian_product(self, turn: complex) -> Product:
        H = self.hermitian_part(turn)
        return H.astype(complex, copy=False).dot

    def of_moduli(self) -> "Matrix | None":
        return Matrix(abs(self.entries))

    @cached_property
    def can_factorize(self) -> bool:
        return self.is_dense or fits_factorization(self.entries)

    def resolvent(self, turn: complex, shift: float) -> Product:
        """Return the product by (shift·I − H)⁻¹, where the Hermitian part H lies below the
        shift."""
        H = self.hermitian_part(turn)
        if self.is_dense:
            factor = scipy.linalg.cho_factor(shift * np.eye(self.size) - H, check_finite=False)

            def solve(x: Array) -> Array:
                return scipy.linalg.cho_solve(factor, x, check_finite=False)
        else:
            solve = factorize_hermitian(shift * scipy.sparse.eye_array(self.size) - H).solve
        return solve if H.dtype == complex else lambda x: by_parts(solve, x)


class Operator(Matrix):
    """A matrix that is known by its products.

    A real one gets only real vectors, and none is called by two threads at once.
    """

    can_factorize = is_thread_safe = is_dense = has_parts = False

    def __init__(self, A: Any) -> None:
        self._given = A
        self.size = A.shape[0]
        self.scale = 1.0
        self.is_real = np.dtype(A.dtype).kind != "c"
        self._measure()

    def _measure(self) -> None:
        """Set the scale and the noise."""
        self.scale = _power_of_two(estimated_norm(self.apply, self.adjoint, self.size))
        x, y = (random_vector(self.size, seed) for seed in (1, 2))
        rounding, misses = self._errors(x, y)
        miss = float(max(misses[0, 1], misses[1, 0]))
        # Between two random unit vectors, an error of each product shows as 1/√n of itself. An
        # error in a few entries of A* shows as only 1/n, but it stands out from the rest.
        error = max(rounding, miss * math.sqrt(self.size))
        if miss * math.sqrt(self.size) > 32 * max(rounding, _UNIT_ROUNDOFF):
            error = miss * self.size
        self.noise = self._noise_of(rounding, error)
        # Noise up to this may be no more than the rounding of rows that are as long as can be.
        self.rounding = _SAFETY * max(ROUNDING, _UNIT_ROUNDOFF * self.size)

    def _errors(self, x: Array, y: Array) -> tuple[float, Array]:
        """Measure by how much the products with these unit vectors miss additivity, and being
        adjoint.

        The second is a table, for each pair of the vectors. NumPy's sums round less than BLAS's.
        """
        part = 0.3 * x + 0.3 * y
        forward, backward = ([product(v) for v in (x, y)] for product in (self.apply, self.adjoint))
        rounding = max(
            np.linalg.norm(product(part) + product(x - part) - whole)
            for product, whole in ((self.apply, forward[0]), (self.adjoint, backward[0]))
        )
        misses = np.zeros((2, 2))
        for (i, a), (j, b) in itertools.product(enumerate((x, y)), repeat=2):
            misses[i, j] = abs(np.sum(b.conj() * forward[i] - backward[j].conj() * a))
        return float(rounding), misses

    def _noise_of(self, rounding: float, error: float) -> float:
        if rounding > _WORST_PRODUCTS:
            raise InputError(
                "the operator is not linear: its products miss A(x + y) = Ax + Ay by "
                f"{rounding:.0e} of its norm. If it solves a system by iteration, tighten that "
                "tolerance"
            )
        if error > _WORST_PRODUCTS:
            raise InputError(
                "the operator's `rmatvec` is not the adjoint of its `matvec`. It must apply A*, "
                "with the conjugates of the entries, in every row"
            )
        return max(ROUNDING, _SAFETY * error)

    def noise_on(self, v: Array) -> float:
        image = self.apply(v)
        length = np.linalg.norm(image)
        rounding, misses = self._errors(v, image / length if length else v)
        # Additivity is missed by the errors of three products, of which v sees only a part.
        return max(self.noise, self._noise_of(rounding, max(rounding / 2, float(misses.max()))))

    def _product(self, name: str, x: Array) -> Array:
        def call(part: Array) -> Array:
            try:
                result = np.asarray(getattr(self._given, name)(part.copy())).reshape(self.size)
            except NotImplementedError:
                raise InputError("the operator needs an `rmatvec`, which applies A*") from None
            if not np.isfinite(result).all():
                raise InputError(f"the operator's `{name}` gave NaN or infinity")
            if self.is_real and result.dtype.kind == "c" and result.imag.any():
                raise InputError(f"the operator's dtype is real, but its `{name}` is not")
            return result.astype(np.result_type(result, float), copy=False) * (1 / self.scale)

        return call(x.real) + 1j * call(x.imag) if self.is_real else call(x).astype(complex)

    def apply(self, x: Array) -> Array:
        return self._product("matvec", x)

    def adjoint(self, x: Array) -> Array:
        return self._product("rmatvec", x)

    def hermitian_product(self, turn: complex) -> Product:
        return lambda x: turn / 2 * self.apply(x) + turn.conjugate() / 2 * self.adjoint(x)

    def of_moduli(self) -> None:
        return None
