"""JAX's persistent compilation cache, in a folder that only this user can write to."""

import os
import sys
import warnings
from pathlib import Path

from diffnet_jax.errors import DiffnetWarning


def use_cache() -> None:
    """Keep compiled programs for the next run, unless the user has set JAX's cache up or off."""
    import jax

    # A damaged entry or a full disk only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] is not None:
        return
    if not settings["jax_enable_compilation_cache"]:
        return
    try:
        folder = _user_cache() / "diffnet-jax"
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
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _user_cache() -> Path:
    named = Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "")
    if named.is_absolute():
        return named
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _is_private(folder: Path) -> bool:
    if sys.platform == "win32":
        return True  # the profile's access list already says so
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022
