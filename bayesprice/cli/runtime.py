"""JAX settings that the command chooses for itself. Importing the library changes none."""

import contextlib
import os
from pathlib import Path


def cache_compiled_code() -> None:
    """Keep compiled code between runs, in BAYESPRICE_CACHE or the user's cache folder, if possible."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("BAYESPRICE_CACHE") or home / "bayesprice")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    # Compiled code runs with the user's rights, so nobody else may be able to write there.
    status = folder.stat()
    is_private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    if not (is_private and os.access(folder, os.W_OK)):
        return
    import jax

    from bayesprice.runtime.executables import keep_in

    keep_in(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def use_every_core() -> None:
    """Make each core a JAX device, unless the user has set their number. Call before JAX is used."""
    if "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    import jax

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(RuntimeError):  # too late, when called from a program that already uses JAX
        jax.config.update("jax_num_cpu_devices", cores)
