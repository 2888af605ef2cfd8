"""Read tables; save and load results and models."""

import lazy_loader

# __init__.pyi lists the names. Reading a table must import neither JAX nor Matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
