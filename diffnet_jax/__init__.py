"""Differential networks, differential correlation and sparse QDA in JAX."""
