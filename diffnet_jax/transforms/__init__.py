"""How each group's rows become a covariance matrix. A new transform is a file and a line here.

Opening a saved result needs only a transform's words, so each loads JAX when it first computes.
"""

from diffnet_jax.errors import InputError
from diffnet_jax.transforms.base import Transform
from diffnet_jax.transforms.centring import Centring
from diffnet_jax.transforms.kendall import Kendall
from diffnet_jax.transforms.normal_scores import NormalScores
from diffnet_jax.transforms.scaling import Scaling

__all__ = ["TRANSFORMS", "Centring", "Transform", "named"]

TRANSFORMS: dict[str, Transform] = {
    transform.name: transform for transform in (NormalScores(), Kendall(), Scaling(), Centring())
}


def named(name: str) -> Transform:
    """The transform that `transform=` calls `name`."""
    if not isinstance(name, str) or name not in TRANSFORMS:
        raise InputError(f"`transform=` must be one of {tuple(TRANSFORMS)}, not {name!r}.")
    return TRANSFORMS[name]
