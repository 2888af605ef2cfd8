import jax
import numpy as np
import pytest
from scipy import stats

from diffnet_jax.errors import InputError
from diffnet_jax.penalties import Lasso
from diffnet_jax.resampling import permutation_test, shuffle, significance
from diffnet_jax.selection import Cohort, Design, permutation
from diffnet_jax.solvers.solve import solve
from tests.resampling.reference import covariances, irregular
from tests.selection.examples import CHANGED, N, codes, cohort, edges, groups


def key(seed=0):
    return jax.random.key(seed)


@pytest.mark.parametrize("transform", ["normal-scores", "kendall"])
def test_the_null_equals_a_plain_loop_on_an_irregular_design_of_three_groups(transform, each_form):
    design = irregular()
    x = np.random.default_rng(0).normal(size=(len(design.group), 5))

    def statistic(values, group):
        first, *others = covariances(values, group, design.source, transform)
        return np.linalg.norm(first - np.array(others), axis=0).max()

    dealt = jax.jit(jax.vmap(lambda i: shuffle(jax.random.fold_in(key(), i), design).group))
    mixed = Cohort.of(x, design, transform=transform).with_subject_noise().data.below
    null = np.array([statistic(mixed, group) for group in np.asarray(dealt(np.arange(1, 20)))])
    result = permutation(key(), Cohort.of(x, design, transform=transform), permutations=19)
    np.testing.assert_allclose(result.null, null, rtol=1e-12)
    assert result.lambda_max == pytest.approx(statistic(x, design.group), rel=1e-12)
    assert result.pvalue == (1 + np.sum(null >= result.lambda_max)) / 20


def test_it_finds_the_changed_edges_with_the_smallest_possible_p_value():
    study = cohort(groups())
    result = permutation(key(), study, permutations=99, alpha=0.01)
    assert (result.pvalue, result.lam, result.flags) == (0.01, result.null.max(), ())
    assert edges(solve(study.problem(), result.lam)) == CHANGED


@pytest.mark.parametrize("seed", range(4))
def test_the_network_is_non_empty_exactly_when_p_is_at_most_alpha(seed):
    study = cohort(groups(0.0, seed))
    pvalue = permutation(key(), study, permutations=99).pvalue
    for alpha in (pvalue - 1e-9, pvalue):
        result = permutation(key(), study, permutations=99, alpha=alpha)
        assert bool(edges(solve(study.problem(), result.lam))) == (pvalue <= alpha)
        assert ("empty" in codes(result)) == (pvalue > alpha)


@pytest.mark.parametrize(("permutations", "alpha"), [(99, 0.05), (99, 0.209), (19, 0.05)])
@pytest.mark.parametrize("seed", range(6))
def test_stopping_early_keeps_the_finding_and_the_first_shuffles(seed, permutations, alpha):
    study, options = (
        cohort(groups(0.05 * seed, seed)),
        {"permutations": permutations, "alpha": alpha},
    )
    full = permutation(key(), study, **options)
    short = permutation(key(), study, stop_early=True, **options)
    hits = np.cumsum(full.null >= full.lambda_max)
    hopeless = (hits >= 10) & ((1 + hits) / (1 + permutations) > alpha)
    made = 1 + hopeless.argmax() if hopeless.any() else permutations
    np.testing.assert_array_equal(short.null, full.null[:made])
    assert short.pvalue == (1 + hits[made - 1]) / (1 + made)
    assert (short.pvalue > alpha) == (full.pvalue > alpha) == (short.lam >= short.lambda_max)
    assert short.lam == full.lam or hopeless.any()


def test_a_stopped_p_value_is_valid_at_every_level(monkeypatch):
    rng, study = np.random.default_rng(0), cohort(groups())
    monkeypatch.setattr(significance, "stream", lambda _, __, n, *a, **k: iter(rng.random(n)))
    tests = [permutation_test(None, None, study, stop_above=0.05) for _ in range(1000)]
    for level in (0.01, 0.05, 0.1, 0.2, 0.5, 0.8):
        rejected = sum(test.pvalue <= level for test in tests)
        assert stats.binom.ppf(0.001, 1000, 0.8 * level) <= rejected
        assert rejected <= stats.binom.ppf(0.999, 1000, level)
    assert np.mean([len(test.null) for test in tests]) == pytest.approx(40, abs=5)


def test_untransformed_shuffles_have_the_variance_that_the_groups_estimate():
    x = np.random.default_rng(0).normal(size=(6, 4))

    def sum_of_squares(study, labels):
        return sum((z**2).sum() for z in study.scores(labels))

    test = permutation_test(sum_of_squares, key(), cohort([x[:3], x[3:]], transform="none"))
    assert test.observed == pytest.approx(3 * (x[:3].var(axis=0) + x[3:].var(axis=0)).sum())
    # Uncorrected, the shuffles would average 4/5 of it.
    assert test.null.mean() == pytest.approx(test.observed, rel=0.04)


def test_infinite_shuffles_tie_with_an_infinite_statistic():
    # A free diagonal is unbounded wherever a feature is constant in one group only.
    x = np.random.default_rng(0).normal(size=(12, 4))
    x[:, 0] = np.arange(12) == 0
    study = cohort([x[:6], x[6:]], penalty=Lasso(1 - np.eye(4)))
    result = permutation(key(), study, permutations=19)
    assert result.lambda_max == np.inf and np.isinf(result.null).all()
    assert result.pvalue == 1


def test_shuffles_that_repeat_the_observed_split_count_as_hits():
    x = np.random.default_rng(0).normal(size=(6, 4)) * np.repeat([1, 30], 3)[:, None]
    result = permutation(key(), cohort([x[:3], x[3:]], transform="scale"))
    repeats = np.isclose(result.null, result.lambda_max, rtol=1e-12)
    assert repeats.sum() > 10
    assert result.pvalue == (1 + np.sum(repeats | (result.null > result.lambda_max))) / 200
    assert result.lam >= result.lambda_max
    assert codes(result) == {"few-shuffles", "empty"}


def test_repeating_every_subject_on_a_second_source_adds_no_evidence():
    x, group = np.vstack(groups(0.0)), np.repeat([0, 1], N)
    design = Design.of(
        np.tile(group, 2), sources=np.repeat([0, 1], 2 * N), subjects=np.tile(np.arange(2 * N), 2)
    )
    twice = permutation(key(), Cohort.of(np.vstack([x, np.exp(x)]), design), permutations=99)
    once = permutation(key(), cohort(groups(0.0)), permutations=99)
    np.testing.assert_allclose(twice.null, once.null, rtol=1e-12)
    assert twice.pvalue == once.pvalue


def test_groups_on_sources_of_their_own_are_shuffled_across_them_and_flagged():
    first, second = groups()
    group = np.repeat([0, 1], N)
    study = Cohort.of(np.vstack([first, np.exp(second)]), Design.of(group, sources=group))
    result = permutation(key(), study, permutations=99)
    expected = permutation(key(), cohort([first, second]), permutations=99)
    np.testing.assert_allclose(result.null, expected.null, rtol=1e-12)
    assert result.lambda_max == pytest.approx(expected.lambda_max)
    assert codes(result) == {"unshared-sources"}


def test_a_nearly_constant_feature_that_hides_the_difference_is_flagged():
    first, second = groups()
    first[1:, 3] = second[1:, 3] = -10
    assert "near-constant" in codes(permutation(key(), cohort([first, second]), permutations=99))


@pytest.mark.parametrize(
    ("options", "message"), [({"permutations": 10}, "permutations=19"), ({"alpha": 5}, "`alpha=`")]
)
def test_a_level_that_cannot_be_reached_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        permutation(key(), cohort(groups()), **options)
