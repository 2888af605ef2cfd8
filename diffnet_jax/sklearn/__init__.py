"""scikit-learn estimators."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ModuleNotFoundError(
        "The estimators need scikit-learn: pip install scikit-learn", name="sklearn"
    )

from diffnet_jax.sklearn.differential_network import DifferentialNetwork
from diffnet_jax.sklearn.sparse_qda import SparseQDA

__all__ = ["DifferentialNetwork", "SparseQDA"]
