"""Differential networks, differential correlation and sparse QDA in JAX.

Every difference is second minus first: the first group is the reference. Samples are rows.
"""

import lazy_loader

from diffnet_jax._version import __version__ as __version__

# __init__.pyi lists the names. They load on first use, so that the command's help needs no JAX
# and the core needs no pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
