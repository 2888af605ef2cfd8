"""`python -m diffnet_jax` is the command `diffnet`."""

from diffnet_jax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
