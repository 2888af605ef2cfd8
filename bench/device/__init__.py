"""Check the answers of JAX's default device against NumPy, then time it beside the host's CPU."""
