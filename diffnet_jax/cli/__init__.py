"""The command `diffnet`: arguments in, library calls, text out.

Modules here import NumPy, pandas and JAX inside functions only, so that `--help` is quick.
"""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from diffnet_jax.cli.messages import complain
from diffnet_jax.errors import DiffnetWarning, InputError, SolverError

__all__ = ["main"]

DONE, FAILED, BAD_INPUT = 0, 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Without `arguments`, it owns the process."""
    if arguments is None:
        # A scheduler's request to stop should clean up as Ctrl-C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # Imports and tracing make a million lasting objects, which the collector would rescan.
        gc.set_threshold(200_000, 20, 100)
    with warnings.catch_warnings():
        warnings.simplefilter("always", DiffnetWarning)
        warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")
        status = _run(arguments)
    if arguments is None:
        gc.freeze()  # nor is there a need to look through them at exit
    return status


def _run(arguments: Sequence[str] | None) -> int:
    try:
        return _dispatch(arguments)
    except KeyboardInterrupt:
        complain("Interrupted. No partial output was left.")
    except InputError as error:
        complain(f"Error: {error}")
        return BAD_INPUT
    except SolverError as error:
        complain(f"Error: {error}")
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        complain(f"Error: {error.strerror or error}{place}. No partial output was left.")
    except Exception as error:
        if os.environ.get("DIFFNET_DEBUG"):
            raise
        complain(_unexpected(error))
    return FAILED


def _dispatch(arguments: Sequence[str] | None) -> int:
    import typer

    from diffnet_jax.cli.app import app

    given = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        status = app(given, prog_name="diffnet", standalone_mode=False)
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "diffnet"
        if message := error.format_message():
            complain(f"Error: {message}\nSee '{command} --help'.")
        return BAD_INPUT
    if status == 128 + signal.SIGINT:  # how Typer passes an interrupt on
        raise KeyboardInterrupt
    return status or DONE


def _unexpected(error: Exception) -> str:
    cause = str(error).partition("\n")[0]
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in cause:
        return (
            "Error: out of memory. Keep fewer features with `most_variable=2000`, or use "
            '`dtype="float32"`.'
        )
    return (
        f"Error: {type(error).__name__}: {cause}\nThis is a fault in diffnet. To report it, run "
        "again with DIFFNET_DEBUG=1, which prints the traceback."
    )
