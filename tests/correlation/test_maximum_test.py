import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from diffnet_jax.correlation import equal_correlation_test
from diffnet_jax.errors import InputError
from diffnet_jax.resampling import Design, shuffle
from tests.correlation import paper

X1, X2 = paper.two_groups()


def test_statistic_pairs_and_limit_are_the_papers():
    found = equal_correlation_test(X1, X2)
    expected = paper.pair_statistics(X1, X2)
    ranked = sorted(expected, key=expected.get, reverse=True)[:10]
    assert [tuple(pair) for pair in found.pairs.tolist()] == ranked
    assert_allclose(found.pair_statistics, [expected[pair] for pair in ranked], rtol=0, atol=1e-10)
    t = expected[ranked[0]] - 4 * np.log(7) + np.log(np.log(7))
    assert_allclose(found.statistic, expected[ranked[0]], rtol=0, atol=1e-10)
    assert_allclose(found.pvalue, -np.expm1(-np.exp(-t / 2) / np.sqrt(8 * np.pi)), rtol=1e-9)


def test_the_permutation_version_counts_shuffles_of_standardised_rows(each_form):
    x = np.random.default_rng(1).standard_normal((70, 7))
    x1, x2, key = x[:40], 100 * x[40:] + 7, jax.random.key(0)
    found = equal_correlation_test(x1, x2, permutations=19, key=key)
    z = np.concatenate([(g - g.mean(axis=0)) / g.std(axis=0) for g in (x1, x2)])
    deal = jax.jit(lambda i: shuffle(jax.random.fold_in(key, i), Design.of_sizes([40, 30])).group)
    groups = [np.asarray(deal(i)) for i in range(19)]
    null = np.array([max(paper.pair_statistics(z[g == 0], z[g == 1]).values()) for g in groups])
    hits = np.sum(null >= float(found.statistic))
    assert 0 < hits < 19
    assert float(found.pvalue) == pytest.approx((1 + hits) / 20)


def test_constants_and_perfect_correlations_that_did_not_change_add_nothing():
    x1, x2 = X1.copy(), X2.copy()
    x1[:, 6] = 0.1
    x1[:, 5], x2[:, 5] = 3 * x1[:, 4], 7 * x2[:, 4]
    expected = max(paper.pair_statistics(X1[:, :5], X2[:, :5]).values())
    assert_allclose(equal_correlation_test(x1, x2).statistic, expected)
    x2[:, 5] *= -1
    reversed_pair = equal_correlation_test(x1, x2)
    assert reversed_pair.pairs[0].tolist() == [4, 5]
    assert np.isfinite(reversed_pair.statistic) and reversed_pair.pvalue < 1e-100


@pytest.mark.parametrize("options", [{"permutations": 9}, {"key": "any"}, {"top": 0}])
def test_incomplete_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        equal_correlation_test(X1, X2, **options)
