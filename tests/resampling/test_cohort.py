import jax
import numpy as np
import pytest

from diffnet_jax.errors import InputError
from diffnet_jax.resampling import Cohort, Design, observed, shuffle, split
from diffnet_jax.transforms import TRANSFORMS
from tests.resampling.reference import aligned, covariances, irregular

DESIGN = irregular()
GROUP, SOURCE = DESIGN.group, DESIGN.source


def data(seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(len(GROUP), 5)) + rng.normal(size=(len(GROUP), 1))


def matrices(cohort, labels):
    """Every labelling gets the same room, so that one compilation serves them all."""
    roomy = type(labels)(np.asarray(labels.group), labels.source, DESIGN.shuffled_capacity)
    return [f.T @ f for f in jax.device_get(cohort.factors(roomy))]


@pytest.fixture(scope="module")
def draws():
    both = jax.jit(lambda key: (shuffle(key, DESIGN), split(key, DESIGN, 0.8)[0]))
    return jax.device_get(both(jax.random.key(1)))


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_observed_data_and_subsamples_match_a_plain_loop(transform, draws):
    x = data()
    x[:, 0], x[:, 1] = np.maximum(x[:, 0], 0), np.round(x[:, 1], 1)
    cohort = Cohort.of(x, DESIGN, transform=transform)
    for labels in (observed(DESIGN), draws[1]):
        expected = covariances(x, labels.group, SOURCE, transform)
        np.testing.assert_allclose(matrices(cohort, labels), expected, atol=1e-12)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_shuffle_is_transformed_again_and_blind_to_shifts_between_groups(transform, draws):
    expected = covariances(
        aligned(data(), GROUP, SOURCE, transform), draws[0].group, SOURCE, transform
    )
    shifted = Cohort.of(data() + 10.0 * GROUP[:, None], DESIGN, transform=transform)
    np.testing.assert_allclose(matrices(shifted, draws[0]), expected, atol=1e-12)


def test_zeros_stay_tied_across_groups_in_a_shuffle(draws):
    x = np.maximum(data(), 0)
    expected = covariances(x, draws[0].group, SOURCE, "normal-scores")
    np.testing.assert_allclose(matrices(Cohort.of(x, DESIGN), draws[0]), expected, atol=1e-12)


@pytest.mark.parametrize("transform", ["normal-scores", "kendall"])
def test_distorting_each_source_changes_nothing(transform, draws):
    x = data()
    x[:, 0] = np.round(x[:, 0])
    distorted = np.where(SOURCE[:, None] == 0, np.exp(x), x**3 - 5)
    for labels in (observed(DESIGN), *draws):
        results = [
            matrices(Cohort.of(v, DESIGN, transform=transform), labels) for v in (x, distorted)
        ]
        np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_equal_ranks_get_equal_scores_in_any_cell_feature_and_order_of_rows(dtype):
    rng, cell = np.random.default_rng(0), np.repeat(np.arange(4), 75)
    values = np.column_stack([np.arange(75)] * 3 + [np.arange(75) ** 2 // 500] * 2)
    x = np.vstack([rng.permuted(values, axis=0) for _ in range(4)]).astype(dtype)
    scores = np.vstack(Cohort.of(x, Design.of(cell // 2, sources=cell % 2)).scores())
    assert len(np.unique(scores[:, :3])) == 75
    assert len(np.unique(scores[:, 3:])) == len(np.unique(values[:, 3]))


def test_constant_features_score_zero_and_one_varying_source_gives_unit_variance():
    x = data()
    x[GROUP == 0, 0] = x[SOURCE == 0, 1] = 0.1
    first = matrices(Cohort.of(x, DESIGN), observed(DESIGN))[0]
    np.testing.assert_array_equal(first[0], 0)
    np.testing.assert_allclose(np.diag(first)[1:], 1)


def test_the_problem_carries_the_options_and_the_dtype():
    x, design = data().astype(np.float32), Design.of(GROUP > 0)
    problem = Cohort.of(x, design, ridge=0.5, symmetric=False).problem()
    first, second = covariances(x, design.group, design.source, "normal-scores")
    assert (problem.dtype, problem.symmetric, problem.stacked) == (np.float32, False, False)
    np.testing.assert_allclose(problem.dense().g[0], first - second, atol=1e-5)
    np.testing.assert_allclose(problem.dense().v[0], first + 0.5 * np.eye(5), atol=1e-5)


def test_bad_data_is_named():
    x = data()
    with pytest.raises(InputError, match="`transform=`"):
        Cohort.of(x, DESIGN, transform="log")
    with pytest.raises(InputError, match="one row for each"):
        Cohort.of(x.T, DESIGN)
    x[3, 2] = np.nan
    with pytest.raises(InputError, match="row 3, column 2"):
        Cohort.of(x, DESIGN)
