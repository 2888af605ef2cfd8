"""The exact, piecewise-linear solution path of the lasso (Nikahd and Motahari)."""

from diffnet_jax.solvers.exact_path.result import ExactPath
from diffnet_jax.solvers.exact_path.trace import exact_path

__all__ = ["ExactPath", "exact_path"]
