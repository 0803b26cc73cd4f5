"""A sparse problem in another inner product, as an operator. Nothing is made dense.

With G = R*R, the field of all v*Kv / v*Gv is that of B = R⁻*KR⁻¹.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator, splu

from ...arrays import Array
from ...errors import InputError
from .lanczos import Lanczos, advance
from .operators import (
    Matrix,
    Operator,
    Product,
    by_parts,
    factorize_hermitian,
    fits_factorization,
    random_vector,
)
from .recurrences import ByProducts

# G is factorized only once, so it may cost more than a resolvent.
_MOST_OPERATIONS = 1e13
# The extreme eigenvalues of G are bounded to this share.
_PRECISION = 2e-3
# The noise is taken to be so many times an error that was seen, and may be at most the second
# share.
SAFETY = 8
WORST_ERROR = 1e-4


def not_definite(name: str) -> InputError:
    return InputError(f"`{name}` is not positive definite, at least to rounding")


def too_ill_conditioned(name: str, error: float) -> InputError:
    return InputError(
        f"`{name}` is too ill-conditioned: rounding moves the field of values by {error:.0e} of "
        "its size"
    )


class SparseFactor:
    """R = D^½·L*·P, from SuperLU's factors of a Hermitian positive definite G."""

    def __init__(self, G: Any, name: str) -> None:
        self.G = G
        self.name = name
        self.is_real = G.dtype == float
        if not fits_factorization(G, _MOST_OPERATIONS):
            raise InputError(
                f"`{name}` is too large to factorize: its envelope needs more than a quarter of "
                f"the memory, or {_MOST_OPERATIONS:.0e} operations. A diagonal one, as a lumped "
                "mass matrix is, always fits"
            )
        try:
            factors = factorize_hermitian(G)
        except RuntimeError:  # it is singular
            raise not_definite(name) from None
        pivots = factors.U.diagonal().real
        if (factors.perm_r != factors.perm_c).any() or not (pivots > 0).all():
            raise not_definite(name)
        self._places = factors.perm_c
        self._order = np.argsort(factors.perm_c)
        self._lower = (factors.L @ scipy.sparse.diags_array(np.sqrt(pivots))).tocsc()
        # A triangular matrix is its own factor, and SuperLU's solver is the quickest at hand.
        self._triangle = splu(self._lower, "NATURAL", 0, options={"SymmetricMode": True})

    def _apply(self, product: Product, x: Array) -> Array:
        return by_parts(product, np.ascontiguousarray(x)) if self.is_real else product(x)

    def multiply(self, x: Array) -> Array:
        return self._apply(lambda y: (self._lower.T @ y.conj()).conj(), x[self._order])

    def multiply_adjoint(self, x: Array) -> Array:
        return self._apply(self._lower.dot, x)[self._places]

    def solve(self, x: Array) -> Array:
        return self._apply(lambda y: self._triangle.solve(y, "H"), x)[self._places]

    def solve_adjoint(self, x: Array) -> Array:
        return self._apply(self._triangle.solve, x[self._order])

    def _largest_eigenvalue(self, product: Product, seed: int) -> float:
        """Bound the largest eigenvalue from above, but for the risk of one side of a polygon."""
        size = self.G.shape[0]
        run = Lanczos(size)
        steps = ByProducts(product, size, (seed,), lambda: None).steps()
        advance(
            steps, [run], lambda _: run.lies_below(1, (1 + _PRECISION) * run.value(1)), [10_000]
        )
        return run.bracket(1)[1]

    def condition(self) -> float:
        """Return an upper bound on the condition of R."""
        unit = float(abs(self.G).max())
        largest = self._largest_eigenvalue(
            lambda x: self.multiply(self.multiply_adjoint(x)) / unit, 3
        )
        of_inverse = self._largest_eigenvalue(lambda x: self.solve(self.solve_adjoint(x)) * unit, 4)
        return math.sqrt(largest * of_inverse) * (1 + WORST_ERROR)


class Pencil(Operator):
    """The matrix R⁻*KR⁻¹, where G = R*R.

    For a mass matrix G, K is the given matrix. For an inner product G, it is G times that.
    """

    def __init__(self, given: Any, factor: SparseFactor, is_mass: bool) -> None:
        self._factor = factor
        self._given = given
        self._is_mass = is_mass
        if hasattr(given, "matvec"):
            self._K: Matrix = Operator(given if is_mass else aslinearoperator(factor.G) @ given)
        else:
            self._K = Matrix(given if is_mass else (factor.G @ given).tocsr())
        self.size = self._K.size
        self.scale = 1.0
        self.is_real = self._K.is_real and factor.is_real
        self._measure()
        self.noise = self.noise_on(random_vector(self.size, 5))

    def _between_solves(self, product: Product, x: Array) -> Array:
        inner = product(self._factor.solve(x))
        return self._factor.solve_adjoint(inner) * (self._K.scale / self.scale)

    def apply(self, x: Array) -> Array:
        return self._between_solves(self._K.apply, x)

    def adjoint(self, x: Array) -> Array:
        return self._between_solves(self._K.adjoint, x)

    def hermitian_product(self, turn: complex) -> Product:
        product = self._K.hermitian_product(turn)
        return lambda x: self._between_solves(product, x)

    def noise_on(self, v: Array) -> float:
        """Return the products' noise, with the amounts by which R*R misses G, and K misses GA."""
        factor = self._factor
        x = factor.solve(v)
        error = 2 * float(np.linalg.norm(factor.solve_adjoint(factor.G @ x) - v))
        if not (self._is_mass or hasattr(self._given, "matvec")):
            similar = factor.multiply(self._given @ x) / self.scale
            error += float(np.linalg.norm(similar - self.apply(v)))
        if error > WORST_ERROR:
            raise too_ill_conditioned(factor.name, error)
        return max(super().noise_on(v), SAFETY * error)

    @cached_property
    def can_factorize(self) -> bool:  # type: ignore[override]
        return self._K.has_parts and fits_factorization(abs(self._K.entries) + abs(self._factor.G))

    def resolvent(self, turn: complex, shift: float) -> Product:
        """Return the product by R(shift·G − H)⁻¹R*, for the Hermitian part H of K."""
        factor = self._factor
        shifted = shift * factor.G - self._K.hermitian_part(turn) * (self._K.scale / self.scale)
        solve = factorize_hermitian(shifted).solve

        def product(x: Array) -> Array:
            right = factor.multiply_adjoint(x)
            return factor.multiply(
                solve(right) if shifted.dtype == complex else by_parts(solve, right)
            )

        return product
