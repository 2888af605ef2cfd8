import jax
import jax.numpy as jnp
import numpy as np

from diffnet_jax._compile import as_one_kernel, is_tuned, jit


def test_a_kernel_survives_an_operand_that_the_optimiser_drops():
    def doubled_until(x, flag, fused):
        def work():
            return jax.lax.while_loop(
                lambda v: (v.sum() < 100) | (flag & False), lambda v: 2 * v, x
            )

        return as_one_kernel(work, fused)

    result = jit(doubled_until, static_argnums=2)(np.ones(8), np.True_, is_tuned())
    np.testing.assert_array_equal(result, np.full(8, 16.0))


def test_inside_a_trace_it_is_plain_jit():
    inner = jit(jnp.square)
    assert float(jax.jit(lambda x: x + inner(3.0))(1.0)) == 10
    assert float(jax.grad(inner)(3.0)) == 6
