"""JAX settings that the command chooses for itself. Importing the library changes none."""

import os
from pathlib import Path


def cache_compiled_code() -> None:
    """Keep compiled code between runs, in BAYESPRICE_CACHE or the user's cache folder, if that can be written."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("BAYESPRICE_CACHE") or home / "bayesprice")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    if not os.access(folder, os.W_OK):
        return
    import jax

    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
