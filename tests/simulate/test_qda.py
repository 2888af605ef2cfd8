import numpy as np
import pytest
from scipy.stats import multivariate_normal

from diffnet_jax.errors import InputError
from diffnet_jax.simulate.qda import pan_mai_qda


@pytest.mark.parametrize(("name", "published"), [("M2", 7.53), ("M3", 42.14), ("M4", 15.23)])
def test_bayes_error_is_the_papers(name, published):
    classes = pan_mai_qda(name, 50)
    x, y = classes.sample(5000, seed=0)
    # Three standard errors of the difference; the paper used 30,000 samples.
    rate = published / 100
    margin = 3 * np.sqrt(rate * (1 - rate) * (1 / len(y) + 1 / 30_000))
    assert np.mean(classes.bayes_rule(x) != y) == pytest.approx(rate, abs=margin)


def test_log_odds_are_those_of_the_densities():
    classes = pan_mai_qda("M1", 50)
    x, y = classes.sample([2, 3, 4], seed=1)
    densities = [
        multivariate_normal(*moments).logpdf(x)
        for moments in zip(classes.means, classes.covariances, strict=True)
    ]
    assert y.tolist() == [0, 0, 1, 1, 1, 2, 2, 2, 2]
    np.testing.assert_allclose(classes.log_odds(x), (densities - densities[0]).T, atol=1e-10)


@pytest.mark.parametrize(("name", "changed"), [("B1", 9), ("B2", 50), ("B3", 0), ("B4", 148)])
def test_binary_models_are_as_sparse_as_described(name, changed):
    classes = pan_mai_qda(name, 50)
    first, second = np.linalg.inv(classes.covariances)
    assert (np.abs(second - first) > 1e-9).sum() == changed
    np.testing.assert_allclose(second @ classes.means[1], [0.6, 0.8] + [0] * 48, atol=1e-12)


def test_bad_arguments():
    with pytest.raises(InputError, match="B1, B2"):
        pan_mai_qda("B5", 50)
    with pytest.raises(InputError, match="at least 50"):
        pan_mai_qda("M1", 49)
