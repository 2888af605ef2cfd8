"""The device that a call runs on, and the form of program that suits it."""

from typing import Any

import jax

# `with accelerator_form(True):` runs the accelerators' form on any device. It is part of the key
# of `jit`'s caches, so the two forms never share a trace.
accelerator_form = jax.make_user_context(default_value=None)


def default_device() -> Any:
    """The device that runs a call with no mesh; it follows `jax.default_device`."""
    device = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    return jax.devices(device)[0] if device is None or isinstance(device, str) else device


def for_accelerator() -> bool:
    """Whether to trace few, large operations, in blocks of fixed length."""
    forced = accelerator_form.value
    return default_device().platform != "cpu" if forced is None else forced
