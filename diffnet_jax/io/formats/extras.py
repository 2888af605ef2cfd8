"""What the readers of binary formats share: an optional library, and its many kinds of error."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from diffnet_jax.errors import InputError
from diffnet_jax.io.unpack import damaged


@contextmanager
def reading_with(package: str, file: str) -> Iterator[None]:
    """Turn a missing extra, and whatever its library raises on a bad file, into `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and old encodings, not about values
            yield
    except ImportError as error:
        raise InputError(
            f"Reading {file!r} needs {package}. Install it with: pip install {package}"
        ) from error
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise damaged(file, str(error).partition("\n")[0] or type(error).__name__) from error
