"""The NumPy baseline that the speed figures are ratios to."""

import numpy as np
import pytest

from bench import baseline
from tests.oracles import convex_dtrace, cov, two_groups


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("n", [(60, 80), (5, 6)])
def test_the_baseline_solves_the_same_problem(symmetric, n):
    x1, x2 = two_groups(n=n, p=10)
    lams = np.abs(cov(x1) - cov(x2)).max() * np.array([0.95, 0.85])
    deltas = baseline.fista_path(x1, x2, lams, symmetric=symmetric, kkt=1e-8)
    expected = convex_dtrace([cov(x1), cov(x2)], lams[1], symmetric=symmetric)[0]
    np.testing.assert_allclose(deltas[1], expected, atol=1e-5)
    assert baseline.worst_kkt(x1, x2, lams, deltas, symmetric=symmetric) <= 1e-8
    assert baseline.worst_kkt(x1, x2, lams / 2, deltas, symmetric=symmetric) == pytest.approx(1)
