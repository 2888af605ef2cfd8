"""The sample covariance."""

from jaxtyping import Array, Float

from diffnet_jax._linalg import as_floats, matmul
from diffnet_jax.losses import factor

__all__ = ["factor", "sample"]


def sample(x: Float[Array, "n p"]) -> Float[Array, "p p"]:
    """The covariance of the columns of `x`, with divisor n."""
    root = factor(*as_floats(x))
    return matmul(root.mT, root)
