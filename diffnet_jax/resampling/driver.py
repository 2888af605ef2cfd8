"""The one resampling driver: keys in, statistics out, a chunk at a time.

Draw i sees only `fold_in(key, i // per_key)` and i, so no result depends on the chunks or devices.
A statistic is a static argument of `jit`: make it a module-level function or a frozen dataclass,
and pass its arrays in `data`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from diffnet_jax._batching import map_lanes
from diffnet_jax._linalg import is_traced
from diffnet_jax.errors import InputError

Statistic = Callable[[Any, PRNGKeyArray, Int[Array, ""]], Any]
Progress = Callable[[int, int], None]

_CHUNK = 20


def stream(
    statistic: Statistic,
    key: PRNGKeyArray,
    count: int,
    data: Any,
    *,
    per_key: int = 1,
    chunk: int | None = None,
    mesh: Mesh | None = None,
    progress: Progress | None = None,
) -> Iterator[Any]:
    """`statistic(data, key, index)` of each of `count` draws in turn, as NumPy values.

    A device holds at most `chunk` draws at once. `progress(done, count)` is called between chunks.
    """
    if count < 1:
        raise InputError(f"The number of resamples must be at least 1, not {count!r}.")
    most = (chunk or _CHUNK) * (1 if mesh is None else mesh.size)
    # Equal chunks share one compilation, and balanced ones waste the fewest draws.
    size = -(-count // -(-count // most))
    for first in range(0, count, size):
        if progress is not None:
            progress(first, count)
        indices = np.minimum(np.arange(first, first + size, dtype=np.int32), count - 1)
        results = jax.device_get(_run(statistic, key, indices, data, per_key, mesh))
        for lane in range(min(size, count - first)):
            yield jax.tree.map(itemgetter(lane), results)
    if progress is not None:
        progress(count, count)


def collect(
    statistic: Statistic,
    key: PRNGKeyArray,
    count: int,
    data: Any,
    *,
    per_key: int = 1,
    chunk: int | None = None,
    mesh: Mesh | None = None,
    progress: Progress | None = None,
) -> Any:
    """The results of `stream`, stacked. Under `jit` it is one loop, and reports no progress."""
    if is_traced(key, data):
        indices = jnp.arange(count, dtype=jnp.int32)
        return _run(statistic, key, indices, data, per_key, mesh, chunk or _CHUNK)
    draws = stream(
        statistic, key, count, data, per_key=per_key, chunk=chunk, mesh=mesh, progress=progress
    )
    return jax.tree.map(lambda *values: np.stack(values), *draws)


@partial(jax.jit, static_argnames=("statistic", "per_key", "mesh", "batch_size"))
def _run(
    statistic: Statistic,
    key: PRNGKeyArray,
    indices: Int[ArrayLike, " lanes"],
    data: Any,
    per_key: int,
    mesh: Mesh | None,
    batch_size: int | None = None,
) -> Any:
    def draw(index: Int[Array, ""]) -> Any:
        return statistic(data, jax.random.fold_in(key, index // per_key), index)

    return map_lanes(draw, indices, mesh=mesh, batch_size=batch_size)
