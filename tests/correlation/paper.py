"""Cai and Zhang's equations as plain loops, with the sign turned to second minus first."""

from itertools import product

import numpy as np


def two_groups(n1=40, n2=30, p=7, seed=0):
    """Skewed, correlated features in different units, with one pair changed."""
    rng = np.random.default_rng(seed)
    mix = np.eye(p) + 0.3 * rng.standard_normal((p, p))
    x1, x2 = (rng.gamma(3, size=(n, p)) @ mix for n in (n1, n2))
    x2[:, 1] = x2[:, 0] + 0.3 * x2[:, 1]
    return x1 * rng.uniform(0.5, 2, p) + 5, x2 * rng.uniform(0.5, 2, p)


def moments(x):
    """σ (eq. 1), r (2), θ (8), ξ (9) and η."""
    n, p = x.shape
    c = x - x.mean(axis=0)
    sigma, r, theta, xi, eta = np.zeros((5, p, p))
    for i, j in product(range(p), repeat=2):
        sigma[i, j] = sum(c[:, i] * c[:, j]) / n
    for i, j in product(range(p), repeat=2):
        units = np.sqrt(sigma[i, i] * sigma[j, j])
        r[i, j] = sigma[i, j] / units
        theta[i, j] = sum((c[:, i] * c[:, j] - sigma[i, j]) ** 2) / n
        xi[i, j] = theta[i, j] / units**2
        squares = c[:, i] ** 2 / sigma[i, i] + c[:, j] ** 2 / sigma[j, j]
        eta[i, j] = sum((c[:, i] * c[:, j] / units - r[i, j] / 2 * squares) ** 2) / n
    return sigma, r, theta, xi, eta


def correlation_and_threshold(x, tau):
    """r and λ of eq. 10."""
    n, p = x.shape
    _, r, _, xi, _ = moments(x)
    level = np.zeros((p, p))
    for i, j in product(range(p), repeat=2):
        noise = xi[i, j] ** 0.5 + abs(r[i, j]) / 2 * (xi[i, i] ** 0.5 + xi[j, j] ** 0.5)
        level[i, j] = tau * np.sqrt(np.log(p) / n) * noise
    return r, level


def covariance_and_threshold(x, tau):
    """σ and one term of γ in eq. 34."""
    sigma, _, theta, _, _ = moments(x)
    return sigma, tau * np.sqrt(np.log(x.shape[1]) / len(x) * theta)


@np.vectorize(otypes=[float])
def shrink(z, level, rule):
    if abs(z) <= level:
        return 0.0
    if rule == "soft":
        return np.sign(z) * (abs(z) - level)
    return z if rule == "hard" else z * (1 - abs(level / z) ** 4)


def difference(x1, x2, tau, rule, of=correlation_and_threshold):
    (a, level1), (b, level2) = of(x1, tau), of(x2, tau)
    return shrink(b - a, level1 + level2, rule)


def single(x, tau, rule, of):
    matrix, level = of(x, tau)
    return np.where(np.eye(len(matrix)), matrix, shrink(matrix, level, rule))


def pair_statistics(x1, x2):
    (_, r1, _, _, eta1), (_, r2, _, _, eta2) = moments(x1), moments(x2)
    return {
        (i, j): (r1[i, j] - r2[i, j]) ** 2 / (eta1[i, j] / len(x1) + eta2[i, j] / len(x2))
        for j in range(len(r1))
        for i in range(j)
    }
