"""Run one function over many independent lanes, in the way that suits the hardware."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec, get_abstract_mesh, use_abstract_mesh

from diffnet_jax._device import for_accelerator
from diffnet_jax.errors import InputError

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
        return _on_one_device(f, xs, for_accelerator(), batch_size)

    if get_abstract_mesh().explicit_axes:
        # Lanes close over their data, which `shard_map` cannot do on such axes.
        raise InputError(
            "`mesh=` cannot be used while `jax.set_mesh` holds a mesh with explicit axes. Call it "
            "outside `set_mesh`, or set a mesh with automatic axes: `Mesh(devices, names)`."
        )
    flat = Mesh(mesh.devices.reshape(-1), (_AXIS,))
    count = len(jax.tree.leaves(xs)[0])
    share = -(-count // mesh.size)
    at_once = mesh.devices.flat[0].platform != "cpu"

    def on_each_device(xs: Any) -> Any:
        first = jax.lax.axis_index(_AXIS) * share
        # Spare lanes repeat the last one, so they are as well behaved as real work.
        mine = jnp.minimum(first + jnp.arange(share, dtype=first.dtype), count - 1)
        results = _on_one_device(f, jax.tree.map(lambda x: x[mine], xs), at_once, batch_size)
        return jax.tree.map(lambda y: jax.lax.all_gather(y, _AXIS, tiled=True)[:count], results)

    @jax.jit
    def spread(xs: Any) -> Any:
        whole = PartitionSpec()
        with use_abstract_mesh(flat.abstract_mesh):  # in place of any that the caller has set
            # The check of varying axes would make every loop inside a lane cast its carry.
            return jax.shard_map(
                on_each_device, mesh=flat, in_specs=whole, out_specs=whole, check_vma=False
            )(xs)

    return spread(xs)


def _on_one_device(f: Callable[[Any], Any], xs: Any, at_once: bool, batch_size: int | None) -> Any:
    if not at_once:
        return jax.lax.map(f, xs)
    if batch_size is None:
        return jax.vmap(f)(xs)
    return jax.lax.map(f, xs, batch_size=batch_size)
