import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from diffnet_jax import correlation
from diffnet_jax.correlation import diff_correlation
from diffnet_jax.errors import InputError
from diffnet_jax.resampling import Design, fold
from tests.correlation import paper

X1, X2 = paper.two_groups()
EXACT = {"rtol": 0, "atol": 1e-10}


@pytest.mark.parametrize("rule", ["hard", "soft", "adaptive-lasso"])
def test_the_difference_is_the_papers(rule):
    counts = []
    for tau in [0.0, 0.2, 0.5, 5.0]:
        found = diff_correlation(X1, X2, tau=tau, rule=rule).difference
        assert_allclose(found, paper.difference(X1, X2, tau, rule), **EXACT)
        counts.append(np.count_nonzero(found))
    assert 42 == counts[0] > counts[1] > counts[2] > counts[3] == 0


def test_the_extensions_are_the_papers():
    # The soft rule shows every threshold in the result.
    options = {"tau": 0.3, "rule": "soft"}
    by_r, by_sigma = paper.correlation_and_threshold, paper.covariance_and_threshold
    found = correlation.diff_covariance(X1, X2, **options).difference
    assert_allclose(found, paper.difference(X1, X2, **options, of=by_sigma), **EXACT)
    found = correlation.sparse_correlation(X1, **options).matrix
    assert_allclose(found, paper.single(X1, **options, of=by_r), **EXACT)
    found = correlation.sparse_covariance(X1, **options).matrix
    assert_allclose(found, paper.single(X1, **options, of=by_sigma), **EXACT)
    sets = X1[:, :3], X1[:, 3:], X2[:, :3], X2[:, 3:]
    found = correlation.diff_cross_correlation(*sets, **options).difference
    assert_allclose(found, paper.difference(X1, X2, **options)[:3, 3:], **EXACT)

    for via, of in [("correlation", by_r), ("covariance", by_sigma)]:
        first, second = (
            paper.single(x, **options, of=of) for x in (X1, X2[::-1].repeat(2, 0)[:40])
        )
        first, second = (m / np.sqrt(np.outer(np.diag(m), np.diag(m))) for m in (first, second))
        found = correlation.diff_separate(X1, X2[::-1].repeat(2, 0)[:40], via=via, **options)
        assert_allclose(found, second - first, **EXACT)


def test_cross_validation_is_a_loop_over_folds(each_form):
    key, x = jax.random.key(3), np.concatenate([X1, X2])
    found = diff_correlation(X1, X2, key=key)
    design, levels = Design.of_sizes([40, 30]), [0, 7, 20, 100]
    deal = jax.jit(lambda r, index: fold(jax.random.fold_in(key, r), design, 5, index))
    expected = np.zeros(len(levels))
    for repeat, index in np.ndindex(2, 5):
        train, test = (np.asarray(labels.group) for labels in deal(repeat, index))
        target = np.corrcoef(x[test == 1].T) - np.corrcoef(x[test == 0].T)
        for k, level in enumerate(levels):
            fitted = paper.difference(x[train == 0], x[train == 1], level / 20, "hard")
            expected[k] += np.sum((fitted - target) ** 2) / 10
    taus, losses = np.asarray(found.taus), np.asarray(found.losses)
    assert_allclose(losses[levels], expected, **EXACT)
    assert float(found.tau) == taus[losses == losses.min()].max()
    assert_allclose(found.difference, paper.difference(X1, X2, float(found.tau), "hard"), **EXACT)


def test_swapping_negates_and_units_and_order_do_not_matter():
    found = np.asarray(diff_correlation(X1, X2, tau=0.3).difference)
    order = np.random.default_rng(0).permutation(7)
    moved = diff_correlation(X1[:, order] * 1e-170, X2[:, order] * 1e170, tau=0.3).difference
    assert_allclose(moved, found[np.ix_(order, order)], **EXACT)
    assert_allclose(diff_correlation(X2, X1, tau=0.3).difference, -found, **EXACT)
    assert_array_equal(found, found.T)


def test_constant_features_and_perfect_correlation_give_numbers():
    x1, x2 = X1.copy(), X2.copy()
    x1[:, 0] = 0.1
    x1[:, 3], x2[:, 3] = 3 * x1[:, 2], -x2[:, 2]
    for options in [{"tau": 0.0}, {"key": jax.random.key(0)}]:
        found = diff_correlation(x1, x2, **options)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))
        assert not np.any(found.difference[0])
        assert float(found.difference[2, 3]) == pytest.approx(-2)


def test_single_precision_under_jit_and_vmap():
    batch = np.stack([X1, X1[::-1]]).astype(np.float32)
    estimate = jax.vmap(lambda x: diff_correlation(x, X2.astype(np.float32), tau=0.3, rule="soft"))
    found = jax.jit(estimate)(batch).difference
    assert found.dtype == np.float32
    assert_allclose(found, [paper.difference(X1, X2, 0.3, "soft")] * 2, atol=1e-5)


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ((X1, X2), {}, "key="),
        ((X1, X2[:, :5]), {"tau": 1}, "same features"),
        ((X1, X2[:2]), {"tau": 1}, "x2 has 2 samples"),
        ((X1, X2), {"tau": -1}, "tau="),
        ((X1, X2), {"tau": np.nan}, "tau="),
        ((X1, X2), {"tau": 1, "rule": "firm"}, "rule="),
        ((X1, X2[:10]), {"key": "any"}, "Lower `folds=`"),
        ((np.where(X1[4, 2] == X1, np.nan, X1), X2), {"tau": 1}, "row 4, column 2"),
    ],
)
def test_bad_input_is_named(groups, options, message):
    with pytest.raises(InputError, match=message):
        diff_correlation(*groups, **options)
