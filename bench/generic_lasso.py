"""scikit-learn's lasso on the Kronecker design of the plain loss, where that fits in memory."""

import argparse

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular
from sklearn.linear_model import lasso_path

import diffnet_jax as dn
from bench import baseline, common
from bench.paths import Samples
from bench.table1 import FRACTIONS
from diffnet_jax.simulate import tang


def generic(x1: Samples, x2: Samples) -> Float[np.ndarray, "lams p p"]:
    """With S = RᵀR, the loss is ½ ‖R₁ Δ R₂ᵀ - R₁⁻ᵀ (S₁ - S₂) R₂⁻¹‖² plus a constant."""
    s1, s2 = np.cov(x1.T, bias=True), np.cov(x2.T, bias=True)
    lower1, lower2 = np.linalg.cholesky(s1), np.linalg.cholesky(s2)
    half = solve_triangular(lower1, s1 - s2, lower=True)
    target = solve_triangular(lower2, half.T, lower=True).T.ravel()
    alphas = np.abs(s1 - s2).max() * FRACTIONS / len(target)
    design = np.kron(lower1, lower2).T
    _, values, _ = lasso_path(design, target, alphas=alphas, tol=1e-10, copy_X=False)
    return values.T.reshape(-1, *s1.shape)


def measure(p: int) -> dict[str, object]:
    x1, x2 = tang(p, case="asymptotic").samples

    def ours() -> dn.Path:
        problem = dn.dtrace(x1, x2, symmetric=False)
        return dn.solve_path(problem, float(dn.lambda_max(problem)) * FRACTIONS)

    cold, warm, found = common.cold_and_warm(ours)
    slow, deltas = common.timed(lambda: generic(x1, x2))
    lams = np.asarray(found.lams)
    return {
        "p": p,
        "design MB": 8 * p**4 / 1e6,
        "scikit-learn s": slow,
        "its KKT": baseline.worst_kkt(x1, x2, lams, deltas, symmetric=False),
        "cold s": cold,
        "warm ms": 1e3 * warm,
        "KKT": baseline.worst_kkt(x1, x2, lams, np.asarray(found.delta), symmetric=False),
        "warm ratio": slow / warm,
    }


def main(arguments: argparse.Namespace) -> None:
    rows = [measure(p) for p in ([10] if arguments.quick else [50, 100])]
    common.show("Table 1 workload, asymptotically sparse case, plain loss, seed 0", rows)


if __name__ == "__main__":
    main(common.start(common.parser(__doc__)))
