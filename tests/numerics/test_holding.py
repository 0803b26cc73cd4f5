import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crouzeix_hpc as cz
from tests.pairs import exact_pair, gaussian_pair
from tests.reference import reference_ratio

HOLDS = [{"fix": "p"}, {"fix": "A"}, {"multiplicity": 2}, {"fix": "A", "multiplicity": 2}]
pairs = st.builds(
    gaussian_pair, st.integers(0, 10**6), st.integers(2, 4), st.just(3), st.booleans()
)


def with_root(c, hold):
    return np.where(np.arange(len(c)) < hold.get("multiplicity", 0), 0, c)


def assert_held(hold, given_pair, c, A):
    assert not c[: hold.get("multiplicity", 0)].any()
    if fix := hold.get("fix"):
        assert (c, A)[fix == "A"].tolist() == given_pair[fix == "A"].tolist()


@pytest.mark.parametrize("method", [cz.minimize, cz.refine])
@pytest.mark.parametrize("hold", HOLDS, ids=str)
@settings(max_examples=6)
@given(pairs)
def test_what_is_held_stays_to_the_bit_and_the_rest_descends(method, hold, pair):
    c, A = with_root(pair[0], hold), pair[1]
    result = method(c, A, **hold, bfgs={"max_iterations": 60})
    assert_held(hold, (c, A), result.c, result.A)
    assert result.f < cz.ratio(c, A).value
    assert result.f == pytest.approx(reference_ratio(result.c, result.A), rel=1e-9)


@pytest.mark.parametrize("hold", HOLDS, ids=str)
@given(pairs)
def test_the_normal_form_keeps_what_is_held(hold, pair):
    given_pair = with_root(pair[0], hold), 30 * pair[1]
    c, A = cz.normalize(*given_pair, **hold)
    assert_held(hold, given_pair, c, A)
    assert cz.ratio(c, A).value == pytest.approx(cz.ratio(*given_pair).value, rel=1e-10)
    if hold.get("fix") != "p":
        assert np.linalg.norm(c) == pytest.approx(1)
    if "fix" not in hold:
        assert np.linalg.norm(A, 2) == pytest.approx(1)


def test_a_fixed_monomial_lets_the_matrix_be_scaled():
    c, A = cz.normalize([0, 0, 0, 7], exact_pair(1e4)[1], fix="p")
    assert (c.tolist(), A.tolist()) == ([0, 0, 0, 7], [[0, 1], [-0.5, 0]])


@pytest.mark.parametrize("hold", HOLDS, ids=str)
def test_d_is_the_gradient_by_the_free_variables(hold):
    c, A = gaussian_pair(3, 3, 3, True)
    c, A = with_root(c, hold), A if hold.get("fix") == "A" else np.triu(A)
    dc, dA = cz.gradient(c, A)
    parts = {"p": dc[hold.get("multiplicity", 0) :], "A": np.triu(dA).ravel()}
    parts.pop(hold.get("fix"), None)
    expected = np.linalg.norm(np.concatenate(list(parts.values())))
    assert cz.stationarity(c, A, **hold).d_norm == pytest.approx(expected, rel=1e-8)


def test_the_plateau_at_27_over_32_is_a_minimum_only_with_its_root_held():
    pair = exact_pair(1e4)
    held = cz.refine(*pair, multiplicity=3)
    assert (held.f, held.stop_reason) == (pytest.approx(27 / 32, abs=1e-12), "stationary")
    assert cz.refine(*pair).f == pytest.approx(0.5, abs=1e-6)


def test_a_fixed_matrix_reaches_its_worst_case():
    result = cz.minimize([0.1, 0.2, 0.3, 1], np.eye(4, k=1), fix="A")
    assert 1 / result.f == pytest.approx(np.cos(np.pi / 5) ** -3, rel=1e-6)


def test_only_free_variables_count_against_the_limit():
    A = gaussian_pair(0, 110, 1, True)[1]
    assert cz.minimize([0, 1], A, fix="A", bfgs={"max_iterations": 1}).iterations == 1
    with pytest.raises(cz.InputError, match="12,210 free variables"):
        cz.minimize([0, 1], A, fix="p")


@pytest.mark.parametrize(
    ("hold", "message"),
    [
        ({"fix": "c"}, 'fix must be "p" or "A"'),
        ({"multiplicity": 2}, r"no root of multiplicity 2 at 0 .* z\^1 is 5"),
        ({"multiplicity": 4}, "from 0 to the degree, 3"),
        ({"multiplicity": -1}, "from 0 to the degree"),
        ({"multiplicity": 1.5}, "whole number"),
    ],
)
def test_a_wrong_hold_is_named(hold, message):
    with pytest.raises(cz.InputError, match=message):
        cz.minimize([0, 5, 0, 1], exact_pair()[1], **hold)
