"""One `Dataset` for every kind of input. Nothing here imports JAX."""

from diffnet_jax.data.build import as_dataset
from diffnet_jax.data.dataset import Dataset

__all__ = ["Dataset", "as_dataset"]
