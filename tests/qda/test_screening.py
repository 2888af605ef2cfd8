import numpy as np

from diffnet_jax.qda import screening


def test_finds_a_mean_a_variance_and_a_correlation_that_differ():
    x, y = np.random.default_rng(0).normal(size=(240, 2000)), np.repeat([0, 1, 2], 80)
    x[y == 1, 100] += 2
    x[y == 2, 1900] *= 3
    x[:, 1500] = 0.9 * np.where(y == 0, 1, -1) * x[:, 7] + np.sqrt(0.19) * x[:, 1500]
    x[:, :5] = 0.1
    assert {7, 100, 1500, 1900} <= set(screening.screen(x, y, 8, 0.1))


def test_blocks_agree_with_the_whole_matrix(monkeypatch):
    rng = np.random.default_rng(0)
    factors, spreads = [rng.normal(size=(n, 23)) for n in (4, 5, 6)], rng.uniform(1, 2, (3, 23))
    s = [f.T @ f for f in factors]
    sizes = sum(((s[0] - s[k]) / np.outer(spreads[0], spreads[k])) ** 2 for k in (1, 2))
    monkeypatch.setattr(screening, "_BLOCK_ENTRIES", 5 * 23)
    strongest = screening._strongest_interactions(factors, spreads)
    np.testing.assert_allclose(strongest, np.maximum(sizes.max(0), sizes.max(1)), rtol=1e-5)


def test_constants_go_first():
    x, y = np.ones((6, 5)), np.repeat([0, 1], 3)
    x[0, 3] = 2
    assert screening.screen(x, y, 2, 0.1).tolist() == [3]


def test_one_distinct_class_does_not_take_all_places():
    x, y = np.random.default_rng(0).normal(size=(90, 300)), np.repeat([0, 1, 2], 30)
    x[y == 0, :100] += 5
    x[y == 1, 200] += 2
    x[y == 2, 200] -= 2
    assert 200 in screening.screen(x, y, 10, 0.1)
