"""From files to a `Dataset`. Nothing here imports JAX."""
