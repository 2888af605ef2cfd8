"""The state of a path in the making, which passes from one stage of a solver to the next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax.problem import Entries, Problem
from diffnet_jax.problem.status import Status

UNLIMITED = 2**31 - 1  # as `max_edges`


class Goal(NamedTuple):
    """What to solve. The values of λ descend."""

    lams: Float[Array, " lams"]
    scales: Float[Array, " lams"]  # what a violation is divided by: λ, or λ_max at zero
    tol: Float[Array, ""]
    max_edges: Int[Array, ""]


class Progress(NamedTuple):
    """Results for the first `settled` values of λ. The rest are zero, with the status `halt`."""

    entries: Entries
    kkt: Float[Array, " lams"]
    status: Int[Array, " lams"]
    iterations: Int[Array, " lams"]
    settled: Int[Array, ""]
    halt: Int[Array, ""]  # zero while a later stage may go on
    slow: Bool[Array, ""]  # whether the stage gave up on convergence, not for lack of slots
    warm: Entries  # where the next λ starts

    @property
    def finished(self) -> Bool[Array, "..."]:
        return (self.settled >= self.kkt.shape[-1]) | (self.halt != 0)

    def closed(self) -> "Progress":
        """With the open values of λ marked. Unless a later stage takes them, they did not fit."""
        reason = jnp.where(self.halt != 0, self.halt, int(Status.TOO_MANY_EDGES))
        is_open = jnp.arange(len(self.kkt), dtype=jnp.int32) >= self.settled
        values = jnp.where(is_open[:, None, None], 0, self.entries.values)
        return self._replace(
            entries=self.entries._replace(values=values),
            kkt=jnp.where(is_open, jnp.inf, self.kkt),
            status=jnp.where(is_open, reason, self.status),
        )


def resume(problem: Problem, goal: Goal, before: Progress | Entries | None, size: int) -> Progress:
    """The state in which a stage with `size` slots starts: fresh, from a guess, or handed on."""
    if isinstance(before, Progress):
        spare = size - before.entries.rows.shape[-1]
        entries = jax.tree.map(lambda leaf: _pad(leaf, spare), before.entries)
        return before._replace(entries=entries, warm=resize(before.warm, size))

    count, blocks = len(goal.lams), problem.shape[0]
    index = jnp.zeros((count, size), jnp.int32)
    blank = Entries(index, index, jnp.zeros((count, blocks, size), problem.dtype))
    warm = jax.tree.map(lambda leaf: leaf[0], blank) if before is None else resize(before, size)
    usable = jnp.all(jnp.isfinite(goal.lams) & (goal.lams >= 0)) & jnp.isfinite(warm.values).all()
    usable &= goal.tol >= 0
    halt = jnp.where(usable, problem.fault, int(Status.NONFINITE))
    integers = jnp.zeros(count, jnp.int32)
    # With nothing to explain at λ = 0 the answer is zero, and no scale could judge another.
    warm = warm._replace(values=jnp.where(goal.scales[0] > 0, warm.values, 0))
    kkt = jnp.zeros_like(goal.lams)
    return Progress(blank, kkt, integers, integers, jnp.int32(0), halt, jnp.bool(False), warm)


def resize(entries: Entries, size: int) -> Entries:
    """The same entries in `size` slots; the largest of them, if they do not fit."""
    spare = size - len(entries.rows)
    if spare >= 0:
        return jax.tree.map(lambda leaf: _pad(leaf, spare), entries)
    sizes = jnp.abs(entries.values).max(axis=0)
    # Selection is far quicker in float32; the floor keeps tiny values ahead of unused slots.
    rank = jnp.where(sizes > 0, jnp.maximum(sizes / sizes.max(), 1e-30), 0).astype(jnp.float32)
    _, keep = jax.lax.top_k(rank, size)
    return jax.tree.map(lambda leaf: leaf[..., keep], entries)


def _pad(leaf: Array, spare: int) -> Array:
    return jnp.pad(leaf, [(0, 0)] * (leaf.ndim - 1) + [(0, spare)])
