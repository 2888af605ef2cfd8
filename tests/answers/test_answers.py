"""A stored answer of an independent solver, which needs no other package or file."""

import json
from pathlib import Path

import numpy as np

import diffnet_jax as dn


def test_the_default_solver_gives_the_stored_answer():
    answer = json.loads(Path(__file__).with_name("dtrace.json").read_text(encoding="utf-8"))
    s1, s2, lams, expected = (np.array(answer[name]) for name in ("s1", "s2", "lams", "deltas"))
    path = dn.solve_path(dn.dtrace_from_cov(s1, s2), lams, tol=1e-10)
    assert np.count_nonzero(expected, axis=(1, 2)).min() > 0
    np.testing.assert_allclose(path.delta, expected, rtol=0, atol=1e-8)
    np.testing.assert_array_equal(path.delta != 0, expected != 0)
