"""Compare one device with four. A process of its own, as JAX fixes its devices at start-up."""

import jax
import jax.numpy as jnp
import numpy as np

from diffnet_jax import selection
from diffnet_jax._batching import map_lanes
from diffnet_jax.solvers.fista import FISTA
from diffnet_jax.solvers.solve import solve_path
from tests.selection.examples import cohort, groups


def lanes_with_loops_and_gradients(mesh):
    def halvings(x):
        start = (x, jnp.int32(0))
        return jax.lax.while_loop(lambda s: s[0] > 1, lambda s: (s[0] / 2, s[1] + 1), start)[1]

    xs = 2.0 ** np.arange(7)
    np.testing.assert_array_equal(map_lanes(halvings, xs, mesh=mesh), np.arange(7))
    np.testing.assert_array_equal(map_lanes(halvings, xs[3:4], mesh=mesh), [3])
    slope = jax.jit(jax.grad(lambda c: map_lanes(lambda x: c * x, xs, mesh=mesh).sum()))(1.0)
    assert slope == xs.sum()


def permutations(mesh):
    one, four = (
        selection.permutation(jax.random.key(0), cohort(groups()), permutations=98, mesh=m)
        for m in (None, mesh)
    )
    np.testing.assert_allclose(four.null, one.null, rtol=1e-13)
    assert four.pvalue == one.pvalue


def subsamples(mesh):
    one, four = (
        selection.stability(
            jax.random.key(0), cohort(groups()), subsamples=7, solver=FISTA(), mesh=m
        )
        for m in (None, mesh)
    )
    np.testing.assert_array_equal(four.frequency, one.frequency)
    assert four.lam == one.lam


def sweep(mesh):
    problem, lams = cohort(groups()).problem(), np.geomspace(0.5, 0.1, 5)
    one, four = (solve_path(problem, lams, batched=True, mesh=m).delta for m in (None, mesh))
    np.testing.assert_array_equal(np.asarray(four) != 0, np.asarray(one) != 0)
    np.testing.assert_allclose(four, one, atol=1e-6)


if __name__ == "__main__":
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    for check in (lanes_with_loops_and_gradients, permutations, subsamples, sweep):
        check(jax.make_mesh((2, 2), ("hosts", "chips")))
    print(f"agreed on {jax.device_count()} devices")
