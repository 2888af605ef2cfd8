import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffnet_jax.correlation.tiles import Tiling


@pytest.mark.parametrize("split", [None, 259])
def test_uneven_tiles_cover_each_entry_once(split, each_form):
    p, tiling = 530, Tiling(530, split)

    @jax.jit
    def visit():
        codes, counts = tiling.map(lambda t: (t.rows[:, None] * p + t.cols[None], t.inside.sum()))
        return tiling.assemble(codes), jnp.sum(counts)

    matrix, count = visit()
    codes = np.arange(p * p).reshape(p, p)
    if split is None:
        np.testing.assert_array_equal(matrix, np.minimum(codes, codes.T))
        assert count == p * (p + 1) // 2
    else:
        np.testing.assert_array_equal(matrix, codes[:split, split:])
        assert count == split * (p - split)
