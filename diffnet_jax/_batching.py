"""Run one function over many independent lanes, in the way that suits the hardware."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec

_AXIS = "lanes"


def map_lanes(
    f: Callable[[Any], Any], xs: Any, *, mesh: Mesh | None = None, batch_size: int | None = None
) -> Any:
    """`f` over the leading axis of the pytree `xs`, with the results stacked.

    Accelerators run `batch_size` lanes at once (all, by default). A CPU runs them in turn, since
    under `vmap` each lane waits for the slowest. With `mesh`, each device takes a share of the
    lanes, and every device and process receives all the results.
    """
    if mesh is None:
        return _on_one_device(f, xs, jax.default_backend(), batch_size)

    count = len(jax.tree.leaves(xs)[0])
    share = -(-count // mesh.size)
    platform = mesh.devices.flat[0].platform

    def on_each_device(xs: Any) -> Any:
        first = jax.lax.axis_index(_AXIS) * share
        # Spare lanes repeat the last one, so they are as well behaved as real work.
        mine = jnp.minimum(first + jnp.arange(share, dtype=first.dtype), count - 1)
        results = _on_one_device(f, jax.tree.map(lambda x: x[mine], xs), platform, batch_size)
        return jax.tree.map(lambda y: jax.lax.all_gather(y, _AXIS, tiled=True)[:count], results)

    # The check of varying axes would make every loop inside a lane cast its carry.
    spread = jax.shard_map(
        on_each_device,
        mesh=Mesh(mesh.devices.reshape(-1), (_AXIS,)),
        in_specs=PartitionSpec(),
        out_specs=PartitionSpec(),
        check_vma=False,
    )
    return jax.jit(spread)(xs)


def _on_one_device(f: Callable[[Any], Any], xs: Any, platform: str, batch_size: int | None) -> Any:
    if platform == "cpu":
        return jax.lax.map(f, xs)
    if batch_size is None:
        return jax.vmap(f)(xs)
    return jax.lax.map(f, xs, batch_size=batch_size)
