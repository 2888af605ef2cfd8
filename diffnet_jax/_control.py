"""Branches that stay branches under `vmap`, where `lax.cond` would run both sides."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jaxtyping import Array, Bool, Shaped

T = TypeVar("T")


@jax.custom_batching.custom_vmap
def largest_in_batch(x: Shaped[Array, ""]) -> Shaped[Array, ""]:
    """`x`, or under `vmap` its maximum over the members: one value for all of them."""
    return x


@largest_in_batch.def_vmap
def _(size: int, batched: list[bool], x: Shaped[Array, " batch"]) -> tuple[Array, bool]:
    return largest_in_batch(x.max()), False


def when(needed: Bool[Array, ""], work: Callable[[], T], otherwise: Callable[[], T]) -> T:
    """`work()` if any member of a batch needs it, else `otherwise()`.

    So `work` must be right for a member that does not need it, too.
    """
    return jax.lax.cond(largest_in_batch(needed), work, otherwise)
