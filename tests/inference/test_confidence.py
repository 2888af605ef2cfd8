import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from diffnet_jax.errors import InputError
from diffnet_jax.inference import edge_confidence
from diffnet_jax.resampling import Cohort, Design
from diffnet_jax.simulate.simulation import autoregressive, draw

N, P = 300, 8
ROWS, COLS = np.triu_indices(P, 1)
CHANGED = (ROWS == 1) & (COLS == 5)
GROUP = np.repeat([0, 1], N)
DESIGN = Design.of(GROUP)


def covariances(change=0.6, rho=0.5):
    first = np.linalg.inv(autoregressive(P, rho))
    second = first.copy()
    second[1, 5] = second[5, 1] = first[1, 5] + change
    return np.linalg.inv([first, second])


def data(seed=0, **model):
    return np.concatenate(draw(covariances(**model), N, seed))


def confidence(x, design=DESIGN, transform="none"):
    return edge_confidence(Cohort.of(x, design, transform=transform), ROWS, COLS)


@pytest.mark.parametrize("transform", ["none", "scale", "normal-scores"])
def test_standard_errors_match_the_spread_around_what_the_transform_estimates(transform):
    truth = covariances()
    variances = np.einsum("kii->ki", truth)
    units = {"none": 1 + 0 * variances, "scale": variances.mean(axis=0)}.get(transform, variances)
    first, second = np.linalg.inv(truth / np.sqrt(units[..., :, None] * units[..., None, :]))
    runs = [confidence(data(seed), transform=transform) for seed in range(40)]
    errors = np.array([(r.estimate[0] - (second - first)[ROWS, COLS]) / r.stderr[0] for r in runs])
    assert 0.85 < np.sqrt(np.mean(errors**2)) < 1.1
    assert abs(errors[:, CHANGED].mean()) < 0.5
    assert np.mean([r.qvalue[0, CHANGED] < 0.1 for r in runs]) > 0.9
    # The change moves its neighbours' covariances too; holding its features explains those away.
    assert np.mean([np.sum(r.qvalue[0, ~CHANGED] < 0.05) for r in runs]) < 0.4


def test_qvalues_are_over_all_pairs_whichever_are_asked_for():
    x = data()
    everything = confidence(x)
    plain = false_discovery_control(everything.pvalue[0])
    small = everything.pvalue[0] < 0.02
    assert_allclose(everything.qvalue[0, small], plain[small])
    assert np.all(everything.qvalue[0] >= plain * (1 - 1e-9))
    cohort = Cohort.of(x, DESIGN, transform="none")
    assert_allclose(edge_confidence(cohort, [5], [1]).qvalue[0], everything.qvalue[0, CHANGED])
    assert edge_confidence(cohort, [], []).qvalue.shape == (1, 0)


def test_swapping_groups_negates_and_units_rescale():
    x = data()
    plain, swapped = confidence(x), confidence(np.roll(x, N, axis=0) * 1e-6)
    assert_allclose(swapped.estimate, -1e12 * plain.estimate, rtol=1e-7)
    assert_allclose(swapped.pvalue, plain.pvalue, rtol=1e-6)


def test_copies_of_a_subject_add_no_confidence():
    x, rows = data(), np.tile(np.arange(2 * N), 2)
    design = Design.of(GROUP[rows], sources=np.repeat([0, 1], 2 * N), subjects=rows)
    ratio = confidence(x[rows], design).stderr / confidence(x).stderr
    assert np.median(ratio) == pytest.approx(0.98, abs=0.04)


def test_standard_errors_follow_the_smaller_spread_of_paired_rows():
    design, errors = Design.of(GROUP, subjects=np.tile(np.arange(N), 2)), []
    for seed in range(20):
        first, fresh = np.split(data(seed, change=0), 2)
        found = confidence(np.concatenate([first, 0.8 * first + 0.6 * fresh]), design)
        errors.append(found.estimate / found.stderr)
    # Ignoring the pairs would give 0.6.
    assert 0.85 < np.sqrt(np.mean(np.square(errors))) < 1.1


def test_a_huge_change_is_sure_in_small_groups_too():
    x = np.random.default_rng(0).standard_normal((80, 30))
    x[40:, 1] = x[40:, 0] + 0.2 * x[40:, 1]
    assert confidence(x, Design.of_sizes([40, 40]), "normal-scores").qvalue[0, 0] < 1e-4


def test_each_later_group_is_compared_with_the_first():
    x = data()
    three = confidence(np.concatenate([x, data(1, change=0)[:N]]), Design.of_sizes([N] * 3))
    assert_allclose(three.pvalue[0], confidence(x).pvalue[0])
    assert three.qvalue[0, CHANGED] < 1e-3 < three.qvalue[1].min()


def test_a_duplicated_feature_gets_a_message_and_no_numbers():
    x = data()
    x[:, 7] = 2 * x[:, 1]
    found = confidence(x)
    assert np.isnan(found.pvalue[0, (ROWS == 1) & (COLS == 7)])
    assert np.isfinite(found.qvalue[0, (ROWS != 1) & (COLS < 7) & (COLS != 1)]).all()
    assert [flag.code for flag in found.flags] == ["collinear"]


def test_more_change_than_subjects_can_adjust_for_is_flagged():
    x = np.random.default_rng(0).standard_normal((80, 30))
    x[40:, 1::2] = x[40:, ::2] + 0.3 * x[40:, 1::2]
    found = confidence(x, Design.of_sizes([40, 40]), "normal-scores")
    assert [flag.code for flag in found.flags] == ["dense-change"]


def test_too_few_subjects_get_a_message_although_rows_are_many():
    found = confidence(data(), Design.of(GROUP, subjects=np.arange(2 * N) // 20))
    assert not found.available and np.isnan(found.pvalue).all()
    assert "the smallest has 15" in found.flags[0].message


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="normal-scores"):
        confidence(data(), transform="kendall")
    for rows, cols in [([0], [P]), ([1], [1]), ([0, 1], [2]), ([0.5], [2])]:
        with pytest.raises(InputError):
            edge_confidence(Cohort.of(data(), DESIGN), rows, cols)
