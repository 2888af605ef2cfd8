"""The union of the supports of one problem's solutions, so that they can share one Hessian."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt32

from diffnet_jax._batching import map_batch

UNUSED = np.uint32(2**32 - 1)


class Union(NamedTuple):
    codes: UInt32[Array, "*problems size"]  # ascending, padded with `UNUSED`
    total: Int[Array, "*problems"]  # before any were cut off


def union(codes: UInt32[Array, "*members slots"], size: int, problem: Any) -> Union:
    """The distinct `codes`. Under `vmap`, members with the same `problem` get one union."""

    @jax.custom_batching.custom_vmap
    def distinct(codes: UInt32[Array, " n"], problem: Any) -> Union:
        ordered = jnp.sort(codes, stable=False)
        before = jnp.pad(ordered[:-1], (1, 0), constant_values=UNUSED)
        counts = jnp.cumsum((ordered != before) & (ordered != UNUSED), dtype=jnp.int32)
        firsts = jnp.searchsorted(counts, jax.lax.iota(jnp.int32, size) + 1)
        return Union(jnp.take(ordered, firsts, mode="fill", fill_value=int(UNUSED)), counts[-1])

    @distinct.def_vmap
    def _(count: int, batched: list[Any], codes: Array, problem: Any) -> tuple[Union, Union]:
        if not any(jax.tree.leaves(batched[1])):
            return union(codes, size, problem), Union(False, False)  # pyright: ignore[reportArgumentType]
        codes = codes if batched[0] else jnp.broadcast_to(codes, (count, len(codes)))
        # An outer `vmap` over λ can still share each problem's union.
        return map_batch(lambda own: union(own, size, None), codes), Union(True, True)  # pyright: ignore[reportArgumentType]

    return distinct(codes.ravel(), problem)
