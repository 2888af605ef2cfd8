"""Products with pinned precision, and other small numerical parts."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from diffnet_jax._device import default_device

T = TypeVar("T")

# Accelerators default to TF32 or bfloat16 products, which would void the certificate.
_pinned = partial(jnp.matmul, precision=jax.lax.Precision.HIGHEST)
einsum = partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)


def matmul(a: Array | np.ndarray, b: Array | np.ndarray) -> Array:
    """`a @ b` in the full precision of its dtype, on any device."""
    if min(a.ndim, b.ndim) > 1 and min(a.shape[-2], b.shape[-1]) > 1:
        return _pinned(a, b)
    return _with_a_vector(a, b)


@jax.jit
def _with_a_vector(a: Array, b: Array) -> Array:
    # A CPU always multiplies in full, and asking it to makes this ten times slower on JAX 0.12.
    plain = partial(jnp.matmul, precision=jax.lax.Precision.DEFAULT)
    return jax.lax.platform_dependent(a, b, cpu=plain, default=_pinned)


def as_floats(*arrays: ArrayLike) -> list[Float[Array, "..."]]:
    """The arrays in one floating dtype: the widest among them, and at least float32."""
    converted = [jnp.asarray(array) for array in arrays]
    if any(jnp.iscomplexobj(array) for array in converted):
        raise TypeError("Complex values are not supported; pass real arrays.")
    widths = [a.dtype.itemsize for a in converted if jnp.issubdtype(a.dtype, jnp.floating)]
    dtype = jnp.float32 if widths and max(widths) <= 4 else jnp.result_type(float)
    return [a if a.dtype == dtype and not a.weak_type else a.astype(dtype) for a in converted]


def is_traced(*trees: Any) -> bool:
    """Whether values are out of the host's reach, as under `jit`, `vmap` or `grad`."""
    # A traced function may close over concrete arrays; what it computes is traced all the same.
    leaves = [*jax.tree.leaves(trees), _identity(0)]
    return any(isinstance(leaf, Tracer) for leaf in leaves)


_identity = jax.jit(lambda x: x)


def symmetrise(matrix: Float[Array, "*batch p p"]) -> Float[Array, "*batch p p"]:
    return (matrix + matrix.mT) / 2


def divide(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Float[Array, "..."]:
    """`top / bottom`, or `otherwise` where `bottom` is zero; no NaN in value or derivative."""
    zero = jnp.asarray(bottom) == 0
    return jnp.where(zero, otherwise, top / jnp.where(zero, 1, bottom))


def select(condition: Bool[Array, ""], if_true: T, if_false: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(partial(jnp.where, condition), if_true, if_false)


def unit_diagonal(
    matrix: Float[Array, "*batch p p"],
) -> tuple[Float[Array, "*batch p p"], Float[Array, "*batch p"]]:
    """A covariance as a correlation, and the deviations divided out (one where there is none)."""
    variances = jnp.diagonal(matrix, axis1=-2, axis2=-1)
    deviations = jnp.sqrt(jnp.where(variances > 0, variances, 1))
    return matrix / deviations[..., :, None] / deviations[..., None, :], deviations


def each_matrix(routine: Callable[..., T], *matrices: Float[Array, "*batch _ _"]) -> T:
    """A LAPACK routine over stacks of matrices, with no derivative.

    On a CPU they go one at a time, also under `vmap`: a batched call waits for the thread pool
    that it runs on, so a few of them side by side can deadlock.
    """
    if default_device().platform != "cpu":
        return routine(*matrices)
    apply = sequential_vmap(lambda *each: routine(*each))  # hides the routine's defaults
    for _ in matrices[0].shape[:-2]:
        apply = jax.vmap(apply)
    return apply(*matrices)


def _by_cholesky(matrix: Float[Array, "*batch n n"], right: Float[Array, "*batch n k"]) -> Array:
    return cho_solve((jax.lax.linalg.cholesky(matrix, symmetrize_input=False), True), right)


solve_definite = partial(each_matrix, _by_cholesky)
eigh = partial(each_matrix, jnp.linalg.eigh)
eigvalsh = partial(each_matrix, jnp.linalg.eigvalsh)


def pick(array: Array, index: Int[Array, ""]) -> Array:
    """`array[index]` for an index that is never negative."""
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Int[Array, ""], value: Array) -> Array:
    """`array.at[index].set(value)` for an index in range. A scatter would not suit one kernel."""
    return jax.lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)
