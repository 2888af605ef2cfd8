import jax
import numpy as np
import pandas as pd
import pytest

import diffnet_jax as dn
from diffnet_jax.problem import Entries
from tests.oracles import cov, two_groups

P = 7
GROUPS = two_groups(n=(4, 6, 5), p=P)


@pytest.mark.parametrize("factored", [True, False])
@pytest.mark.parametrize("symmetric", [True, False])
def test_every_view_of_the_quadratic_equals_the_kronecker_product(factored, symmetric):
    penalty = dn.ElasticNet(l2=0.3)
    problem = dn.dtrace_multi(
        GROUPS, ridge=0.2, penalty=penalty, symmetric=symmetric, factored=factored
    )
    rows, cols = np.array([0, 0, 2, 3, 5], np.int32), np.array([0, 4, 3, 3, 6], np.int32)
    values = np.random.default_rng(0).normal(size=(2, 5))

    @jax.jit
    def views(problem, rows, cols, values):
        restricted = problem.restrict(rows, cols)
        matrix = problem.to_matrix(Entries(rows, cols, values))
        table = problem.coupling(rows, cols, rows, cols)
        parts = restricted.diagonal, restricted.linear, restricted.hessian(values)
        return table, *parts, problem.gradient(matrix).reshape(2, -1)

    basis = np.zeros((5, P, P))
    basis[np.arange(5), rows, cols] = 1
    basis = (np.maximum(basis, basis.mT) if symmetric else basis).reshape(5, -1)
    found = views(problem, rows, cols, values)
    s1, *others = (cov(x) + 0.2 * np.eye(P) for x in GROUPS)
    for k, s in enumerate(others):
        hessian = (np.kron(s1, s) + np.kron(s, s1)) / 2 if symmetric else np.kron(s1, s)
        hessian += 0.3 * np.eye(P * P)
        q, c = basis @ hessian @ basis.T, (s1 - s).ravel()
        expected = q, np.diag(q), basis @ c, q @ values[k], hessian @ basis.T @ values[k] - c
        for view, right in zip(found, expected, strict=True):
            np.testing.assert_allclose(view[k], right, atol=1e-12)


def test_the_form_follows_the_shapes():
    def form(n, p):
        x = jax.ShapeDtypeStruct((n, p), np.float64)
        problem = jax.eval_shape(dn.dtrace, x, x)
        return problem.factored, problem.compact

    assert form(200, 100) == (False, False)
    assert form(200, 800) == (False, False)
    assert form(200, 2000) == (True, False)
    assert form(200, 20_000) == (True, True)


def test_weights_make_a_factored_problem_dense():
    x1, x2 = GROUPS[:2]
    built = dn.dtrace(x1, x2, penalty=dn.Lasso(np.ones((P, P))), factored=True)
    adapted = dn.adaptive_lasso(dn.dtrace(x1, x2, factored=True), np.ones((P, P)))
    for problem in (built, adapted):
        assert not problem.factored and not problem.compact
        np.testing.assert_allclose(problem.dense().g[0], cov(x1) - cov(x2), atol=1e-12)


@pytest.mark.parametrize("convert", [np.ndarray.tolist, pd.DataFrame])
def test_lists_and_frames_are_taken_as_arrays(convert, caplog):
    def problems(given):
        s1, s2, x1, x2 = (given(x) for x in (*map(cov, GROUPS[:2]), *GROUPS[:2]))
        penalty = dn.Lasso(given(np.ones((P, P))))
        return dn.dtrace(x1, x2), dn.dtrace_from_cov(s1, s2, penalty=penalty), dn.smore(s1, s2, s1)

    expected = problems(np.asarray)
    with jax.log_compiles():
        found = problems(convert)
    assert not caplog.records
    jax.tree.map(np.testing.assert_array_equal, found, expected)


def test_integers_become_floats():
    x1, x2 = (np.round(5 * x).astype(np.int32) for x in GROUPS[:2])
    assert float(dn.lambda_max(dn.dtrace(x1, x2))) == pytest.approx(abs(cov(x1) - cov(x2)).max())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dn.dtrace(np.ones((5, 3)), np.ones((5, 4))), "same features"),
        (lambda: dn.dtrace(np.ones(5), np.ones(5)), "samples in rows"),
        (lambda: dn.dtrace(np.ones((1, 3)), np.ones((5, 3))), "at least 2 samples"),
        (lambda: dn.dtrace(pd.DataFrame({"id": ["a", "b"]}), np.ones((5, 1))), "only numbers"),
        (lambda: dn.dtrace(*GROUPS[:2], penalty=dn.Lasso), "instance"),
        (lambda: dn.dtrace_multi([np.ones((5, 3))]), "two groups"),
        (lambda: dn.dtrace(*GROUPS[:2], ridge=-1.0), "ridge must not be negative"),
        (lambda: dn.dtrace(*GROUPS[:2], penalty=dn.Lasso(np.ones(P))), "one weight per entry"),
        (lambda: dn.dtrace_from_cov(np.ones((5, 3)), np.ones((5, 3))), "use dtrace"),
        (lambda: dn.smore(np.eye(2), np.eye(3), np.ones((2, 3))), "v must be rows x rows"),
    ],
)
def test_wrong_input_names_the_cause(build, message):
    with pytest.raises(dn.InputError, match=message):
        build()
