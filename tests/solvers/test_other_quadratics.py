"""A loss whose Hessian is no Kronecker product needs no code in the solvers."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import register_dataclass

import diffnet_jax as dn
from diffnet_jax.problem import Layout
from diffnet_jax.problem.quadratic import Quadratic

P = 12  # more entries than the first working set holds
RNG = np.random.default_rng(0)
DESIGN = RNG.normal(size=(300, P * P)) / 300**0.5
RESPONSE = RNG.normal(size=300)


@register_dataclass
@dataclass(frozen=True)
class LeastSquares(Quadratic):
    hessian: jax.Array
    right: jax.Array

    @property
    def g(self):
        return self.right.reshape(1, P, P)

    def product(self, matrix):
        return (self.hessian @ matrix.ravel()).reshape(1, P, P)

    def table(self, a, b):
        return self.hessian[a[0] * P + a[1]][:, b[0] * P + b[1]][None]

    def pairs(self, a, b):
        return self.hessian[a[0] * P + a[1], b[0] * P + b[1]][None]

    def curvatures(self):
        return jnp.diag(self.hessian).reshape(1, P, P)

    def lipschitz(self):
        return jnp.abs(self.hessian).sum(axis=1).max()


def problem():
    form = LeastSquares(jnp.asarray(DESIGN.T @ DESIGN), jnp.asarray(DESIGN.T @ RESPONSE))
    return dn.Problem.of(form, dn.Lasso(), Layout((1, P, P), symmetric=False, stacked=False))


@pytest.mark.parametrize("solver", [dn.WorkingSet(), dn.FISTA()])
def test_it_agrees_with_scikit_learns_lasso(solver):
    from sklearn.linear_model import lasso_path

    lams = float(dn.lambda_max(problem())) * np.array([0.9, 0.5, 0.1])
    path = dn.solve_path(problem(), lams, solver=solver, tol=1e-9)
    assert path.converged.all()
    expected = lasso_path(DESIGN, RESPONSE, alphas=lams / 300, tol=1e-14)[1].T
    np.testing.assert_allclose(path.delta.reshape(3, -1), expected, atol=1e-7)


def test_it_has_derivatives():
    signs = np.sign(np.ravel(dn.solve(problem(), 1.0).delta))
    columns, signs = DESIGN[:, signs != 0], signs[signs != 0]
    slope = jax.grad(lambda lam: jnp.abs(dn.solve(problem(), lam).delta).sum())(1.0)
    assert slope == pytest.approx(-signs @ np.linalg.solve(columns.T @ columns, signs))


@pytest.mark.parametrize("solver", [dn.CoordinateDescent(), dn.ADMM()])
def test_solvers_that_need_the_factors_refuse_it(solver):
    with pytest.raises(dn.InputError, match="V B U"):
        dn.solve(problem(), 1.0, solver=solver)
