import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from diffnet_jax.covariance import kendall, multi_source, spearman
from diffnet_jax.errors import InputError


def scipy_tau(x):
    return np.array([[stats.kendalltau(a, b).statistic for a in x.T] for b in x.T])


def tied(n, seed=0):
    rng = np.random.default_rng(seed)
    return np.round(rng.normal(size=(n, 4)) + rng.normal(size=(n, 1)), 1)


@pytest.mark.parametrize("n", [2, 71, 100])
def test_kendall_equals_scipy_for_odd_and_even_counts_in_one_block_or_several(n):
    x = tied(n)
    np.testing.assert_allclose(kendall(x), np.sin(np.pi / 2 * scipy_tau(x)), atol=1e-14)


def test_kendall_equals_scipy_on_real_data_that_is_mostly_zeros(shared):
    x = pd.read_csv(shared("data/spambase.csv.gz")).iloc[:, 2::8].to_numpy()
    np.testing.assert_allclose(kendall(x), np.sin(np.pi / 2 * scipy_tau(x)), atol=1e-13)


def test_spearman_equals_scipy():
    x = tied(100)
    expected = 2 * np.sin(np.pi / 6 * stats.spearmanr(x).statistic)
    np.testing.assert_allclose(spearman(x), expected, atol=1e-14)


@pytest.mark.parametrize("estimate", [kendall, spearman])
def test_a_constant_is_uncorrelated_and_a_nan_spoils_only_its_feature(estimate):
    x = tied(100)
    clean = np.asarray(estimate(x))
    x[:, 0], x[5, 1] = 3.0, np.nan
    result = np.asarray(estimate(x))
    np.testing.assert_array_equal(result[0, [0, 2, 3]], [1, 0, 0])
    assert np.isnan(result[1]).all()
    np.testing.assert_allclose(result[2:, 2:], clean[2:, 2:])


def test_sources_are_weighted_by_rows_and_may_each_be_distorted():
    a, b = tied(71, 1), tied(100, 2)
    expected = np.sin(np.pi / 2 * (71 * scipy_tau(a) + 100 * scipy_tau(b)) / 171)
    np.testing.assert_allclose(multi_source([a, b], projection="none"), expected, atol=1e-14)
    np.testing.assert_array_equal(multi_source([np.exp(a), b**3 - 7]), multi_source([a, b]))


@pytest.mark.parametrize("projection", ["max", "clip"])
def test_the_pooled_matrix_is_positive_semi_definite(projection):
    x = np.random.default_rng(0).normal(size=(6, 12))
    assert np.linalg.eigvalsh(kendall(x))[0] < -0.01
    assert np.linalg.eigvalsh(multi_source([x], projection=projection))[0] > -1e-13


def test_float32_stays_float32_under_vmap():
    xs = np.stack([tied(20, 1), tied(20, 2)]).astype(np.float32)
    result = jax.vmap(kendall)(xs)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result[1], np.sin(np.pi / 2 * scipy_tau(xs[1])), atol=1e-6)


def test_memory_does_not_grow_with_the_number_of_pairs():
    def bytes_needed(n):
        compiled = jax.jit(kendall).lower(np.zeros((n, 8))).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert bytes_needed(2000) < 10 * bytes_needed(200)


@pytest.mark.parametrize("xs", [[], [np.ones((1, 3))], [np.ones((4, 3)), np.ones((4, 2))]])
def test_wrong_shapes_are_refused(xs):
    with pytest.raises(InputError, match="shapes"):
        multi_source(xs)
