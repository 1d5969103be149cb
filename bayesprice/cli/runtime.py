"""JAX settings that the command chooses for itself. Importing the library changes none."""

import contextlib
import os

from bayesprice.api.caching import cache_compiled_code

__all__ = ["cache_compiled_code", "use_every_core"]


def use_every_core() -> None:
    """Make each core a JAX device, unless the user has set their number. Call before JAX is used."""
    if "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    import jax

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(RuntimeError):  # too late, when called from a program that already uses JAX
        jax.config.update("jax_num_cpu_devices", cores)
