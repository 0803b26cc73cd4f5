"""Whether stored rows have the ratio that they claim."""

from collections.abc import Iterator

import numpy as np

from ...analysis.verify import Verifier, differs
from ...arrays import Array
from ...errors import InputError
from ...numerics.certify.certificate import certify
from ...numerics.kernel_calls import Structure, ratios
from ...problem import Rows
from ...settings import TOLERANCE, VALUELESS
from .case import Case


def wrong_rows(
    case: Case, rows: Rows, sampled: Array, proved: Array
) -> Iterator[tuple[Array, str]]:
    has_value = ~np.isin(rows["stop_reason"], VALUELESS)
    with np.errstate(all="ignore"):
        quotient = rows["numerator"] / rows["denominator"]
    is_normal = ~(rows["denominator"] < 1e-290)
    yield has_value & is_normal & differs(rows["f"], quotient), "f is not numerator / denominator"
    structure = Structure.of_run(case.n, case.m, case.is_real)
    computed = rows["f"].copy()
    computed[sampled] = ratios(structure, rows["c"][sampled], rows["A"][sampled])
    # That the kernel has no value for a pair proves nothing against the stored one.
    is_in_doubt = sampled & np.isnan(computed) & np.isfinite(rows["f"])
    wrong = sampled & ~is_in_doubt & differs(rows["f"], computed)
    proved = proved | is_in_doubt
    wrong |= np.tril(rows["A"], -1 - structure.subdiagonals).any(axis=(1, 2))
    yield has_value & wrong, "f does not follow from the stored pair"
    held = case.held_coefficients
    yield (
        has_value & (rows["c"][:, : len(held)] != held).any(axis=1),
        "c is not as its case holds it",
    )
    outside = np.zeros(len(has_value), bool)
    for index in np.flatnonzero(proved & has_value):
        try:
            proof = certify(rows["c"][index], rows["A"][index])
            low = proof.lower * (1 - TOLERANCE)
            high = proof.upper * (1 + TOLERANCE)
            outside[index] = not low <= rows["f"][index] <= high
        except InputError:
            outside[index] = True
    yield outside, "f lies outside its proved enclosure"


class RatioVerifier(Verifier):
    wrong_rows = staticmethod(wrong_rows)
