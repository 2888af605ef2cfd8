"""Sequencing counts: recognising or recovering them, and making the groups equally noisy."""

from diffnet_jax.preprocess.counts.steps import DropScarce, ThinCounts

__all__ = ["DropScarce", "ThinCounts"]
