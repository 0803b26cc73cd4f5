import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import mutually_broadcastable_shapes

import crouzeix_hpc as cz
from tests.pairs import CONE, gaussian_pair


def stack(count, n=3, is_complex=True):
    pairs = [gaussian_pair(seed, n, 3, is_complex) for seed in range(count)]
    return [np.array(part) for part in zip(*pairs, strict=True)]


@settings(max_examples=30)
@given(mutually_broadcastable_shapes(num_shapes=2, min_dims=1, max_dims=3, min_side=0, max_side=3))
def test_stacks_broadcast_as_in_numpy(shapes):
    rng, (first, second) = np.random.default_rng(0), shapes.input_shapes
    c, A = rng.normal(size=(*first, 4)), rng.normal(size=(*second, 2, 2))
    result, (dc, dA) = cz.ratio(c, A), cz.gradient(c, A)
    shape = shapes.result_shape
    assert (result.value.shape, dc.shape, dA.shape) == (shape, (*shape, 4), (*shape, 2, 2))
    c, A = np.broadcast_to(c, dc.shape), np.broadcast_to(A, dA.shape)
    for index in np.ndindex(shape):
        assert tuple(part[index] for part in astuple(result)) == astuple(
            cz.ratio(c[index], A[index])
        )
        assert np.array_equal(dA[index], cz.gradient(c[index], A[index])[1])


def test_a_large_stack_has_the_bits_of_its_pairs():
    c, A = stack(3000)
    assert cz.ratio(c, A).value.tolist() == [
        cz.ratio(*pair).value for pair in zip(c, A, strict=True)
    ]
    assert cz.ratio(c, A[7]).value[2999] == cz.ratio(c[2999], A[7]).value
    assert np.array_equal(cz.gradient("z^2 + i", A)[0][2999], cz.gradient([1j, 0, 1], A[2999])[0])


def test_an_undefined_pair_is_nan_and_spoils_no_other():
    c, A = stack(6)
    expected = cz.ratio(c, A).value
    c[1], A[2, 0, 0], c[4], A[4] = 0, np.inf, [0, 0, 0, 1], np.eye(3, k=1)
    is_undefined = np.isin(range(6), [1, 2, 4])
    for part in (*astuple(cz.ratio(c, A)), *cz.gradient(c, A)):
        assert (is_undefined == np.isnan(part).reshape(6, -1).T).all()
    assert np.array_equal(cz.ratio(c, A).value[~is_undefined], expected[~is_undefined])


def test_hard_and_exact_pairs_are_right_in_a_stack_too():
    shift, B = 2.0**40, np.array([[0, 1], [-0.5, 0]])
    c = [np.polynomial.polynomial.polyfromroots([root] * 4) for root in (shift, 0)]
    assert cz.ratio(c, [shift * np.eye(2) + B, B]).value == pytest.approx([81 / 64] * 2, rel=1e-9)
    k = Fraction(10**20, 3)
    values = cz.ratio([[-k, 1], [0, 0]], [[k + 1, 2], [0, k]]).value
    assert values == pytest.approx([0.5 + 0.05**0.5, np.nan], nan_ok=True)


@pytest.mark.parametrize("shape", [(1, 3), (3, 1)])
def test_a_row_or_a_column_with_one_matrix_is_one_pair(shape):
    assert cz.ratio(np.ones(shape), CONE) == cz.ratio([1, 1, 1], CONE)


@pytest.mark.parametrize(
    ("c", "A", "words"),
    [
        ((3, 2), (4, 2, 2), "do not broadcast"),
        ((3, 2), (3, 2, 4), "square"),
        ((2, 102), (2, 2), "limit"),
    ],
)
def test_wrong_stacks_are_named(c, A, words):
    with pytest.raises(cz.InputError, match=words):
        cz.ratio(np.ones(c), np.ones(A))


def test_arrays_get_the_checks_and_the_field_that_lists_get():
    c, A = gaussian_pair(1, 3, 3, False)
    assert cz.ratio(c + 0j, A[::-1].T) == cz.ratio(c.tolist(), A[::-1].T.tolist())
    assert cz.gradient(c + 0j, A + 0j)[1].dtype == float
    for function in (cz.ratio, cz.gradient):
        with pytest.raises(cz.InputError, match="c contains NaN"):
            function(c * np.nan, A)


@pytest.mark.slow
def test_threads_do_not_share_a_workspace_and_results_outlive_the_next_call():
    pairs = list(zip(*stack(400, 6), strict=True))

    def everything(pair):
        return (
            cz.gradient(*pair)[1],
            cz.ratio(*pair).value,
            cz.field_of_values(pair[1], 1e-3).points,
        )

    expected = [everything(pair) for pair in pairs]
    with ThreadPoolExecutor(12) as pool:
        np.testing.assert_equal(list(pool.map(everything, pairs)), expected)


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_forked_process_gets_threads_of_its_own():
    c, A = stack(1000)
    expected = cz.ratio(c, A).value
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(cz.ratio, (c, A)).get(60).value, expected)


def test_the_ratio_and_its_gradient_come_from_one_call():
    random = np.random.default_rng(0)
    c, A = random.normal(size=(2, 3, 4)), random.normal(size=(2, 3, 5, 5))
    for pair in ((c, A), (c[0, 0], A[0, 0] + 1j), (c[0, 0].tolist(), A[0, 0].tolist())):
        f, dc, dA = cz.ratio_and_gradient(*pair)
        assert np.array_equal(f, cz.ratio(*pair).value)
        assert (dc.shape, dA.shape) == tuple(map(np.shape, pair))
