"""Covariance and latent correlation estimates to hand to `dtrace_from_cov`."""

from diffnet_jax.covariance.psd import Projection, clip_psd, nearest_psd
from diffnet_jax.covariance.rank import kendall, multi_source, spearman

__all__ = ["Projection", "clip_psd", "kendall", "multi_source", "nearest_psd", "spearman"]
