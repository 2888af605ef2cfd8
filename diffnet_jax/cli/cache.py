"""JAX's persistent compilation cache, in a folder that only this user can write to."""

import os
import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from diffnet_jax.errors import DiffnetWarning

_UNREAD = "Error reading persistent compilation cache entry for"


def use_cache() -> None:
    """Keep compiled programs for the next run, unless the user has set JAX's cache up or off."""
    import jax

    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] is not None:
        return
    if not settings["jax_enable_compilation_cache"]:
        return
    try:
        folder = platformdirs.user_cache_path("diffnet-jax", appauthor=False)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no home folder, or a read-only one
        return
    if not _is_private(folder):
        # The cache holds machine code, so whoever can write there can run programs as this user.
        warnings.warn(
            f"Others can write to {folder}, so compiled code is not kept there. Delete the folder, "
            "or make it private with chmod 700.",
            DiffnetWarning,
            stacklevel=1,
        )
        return
    _heal(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _heal(folder: Path) -> None:
    """Delete the entries that JAX cannot read. It then compiles them and stores them again.

    JAX never overwrites an entry, and tells of a damaged one only by a warning that names the
    program. `main` restores the handling of warnings when the command ends.
    """
    show = warnings.showwarning

    def delete_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if unread := re.match(rf"{_UNREAD} '([\w.-]+)'", str(message)):
            for entry in folder.glob(f"{unread[1]}-*"):
                with suppress(OSError):
                    entry.unlink()
        else:
            show(message, *details, **more)

    warnings.filterwarnings("always", _UNREAD)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")  # a full disk
    warnings.showwarning = delete_or_show


def _is_private(folder: Path) -> bool:
    if sys.platform == "win32":
        return True  # the profile's access list already says so
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022
