"""Standard errors, intervals, p-values and q-values for the edges of a precision network."""

from diffnet_jax.inference.confidence import Confidence, edge_confidence

__all__ = ["Confidence", "edge_confidence"]
