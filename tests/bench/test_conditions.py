import jax
import numpy as np

import diffnet_jax as dn
from bench.conditions import counted
from diffnet_jax._device import accelerator_form


def test_loops_and_branches_are_counted_and_scans_are_not():
    @jax.jit
    def program(n):
        def body(k):
            k = jax.lax.fori_loop(0, 7, lambda _, k: k, k)
            return jax.lax.cond(k > 1, lambda: k + 1, lambda: k + 1)

        return jax.lax.while_loop(lambda k: k < n, body, 0)

    assert counted(program, 3)(3) == 4 + 3


def test_a_path_of_50_makes_few_tests_on_an_accelerator():
    problem = dn.dtrace(*dn.simulate.tang(100, case="asymptotic").samples)
    lams = float(dn.lambda_max(problem)) * np.linspace(1, 0.5, 50)
    with accelerator_form(True):
        tests = counted(lambda lams: dn.solve_path(problem, lams, max_edges=50), lams)(lams)
    assert tests <= 40
