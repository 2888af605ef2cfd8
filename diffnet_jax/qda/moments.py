"""Class means and covariances, in units that make the ridge and the penalties free of scale."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from diffnet_jax._linalg import matmul


class Moments(NamedTuple):
    priors: Float[Array, " k"]
    means: Float[Array, "k p"]
    covariances: Float[Array, "k p p"]

    @property
    def variances(self) -> Float[Array, "k p"]:
        return jnp.diagonal(self.covariances, axis1=1, axis2=2)


@partial(jax.jit, static_argnames="n_classes")
def class_moments(x: Float[Array, "n p"], y: Int[Array, " n"], n_classes: int) -> Moments:
    """Sample moments with divisor n. Rows labelled -1 are left out."""

    def of_class(member: Array) -> tuple[Array, Array, Array]:
        count = member.sum(dtype=x.dtype)
        # Measured from one of its members, a constant's variance is zero and not rounding noise.
        origin = x[jnp.argmax(member)]
        shifted = jnp.where(member[:, None], x - origin[None], 0)
        mean = shifted.sum(0) / count
        centred = jnp.where(member[:, None], shifted - mean[None], 0)
        return count, origin + mean, matmul(centred.T, centred) / count

    members = y.astype(jnp.int32)[None] == jnp.arange(n_classes, dtype=jnp.int32)[:, None]
    counts, means, covariances = jax.vmap(of_class)(members)
    # A label beyond the last class is a mistake, which NaN turns into a status.
    total = jnp.where((y < n_classes).all(), counts.sum(), jnp.nan)
    return Moments(counts / total, means, covariances)


def standardised(
    moments: Moments, centre: Float[Array, " p"], ridge: Float[Array, ""]
) -> tuple[Moments, Float[Array, " p"]]:
    """The moments of (x − centre) / scale plus the ridge, and that scale.

    The scale is the standard deviation over all classes together, so a feature that is constant
    in one class still gets a positive variance from the ridge.
    """
    priors = moments.priors / moments.priors.sum()
    means = moments.means - centre[None]
    spread = means - matmul(priors, means)[None]
    variance = matmul(priors, moments.variances + spread**2)
    # A feature that never varies becomes independent noise, which no penalty level selects.
    constant = variance == 0
    scale = jnp.sqrt(jnp.where(constant, 1, variance))
    covariances = moments.covariances / scale[None, :, None] / scale[None, None, :]
    covariances += jnp.diag(jnp.where(constant, 1, ridge))[None]
    return Moments(priors, means / scale[None], covariances), scale
