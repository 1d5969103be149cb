"""Turns on the cache of compiled code. Importing the library never does."""

import os
from pathlib import Path

from bayesprice.messages import InputError


def cache_compiled_code(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code between processes, as the command does. Call it before anything is priced.

    The default folder is BAYESPRICE_CACHE, or else the user's cache folder. Gives the folder, or None if the
    default cannot be used. One that was named and cannot be used is an `InputError`.
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    chosen = Path(os.path.expanduser(folder or os.environ.get("BAYESPRICE_CACHE") or home / "bayesprice"))
    if fault := _fault(chosen):
        if folder:
            raise InputError(
                f"{folder} cannot hold compiled code: {fault}. Name a folder that is yours alone."
            )
        return None
    import jax

    from bayesprice.runtime.executables import keep_in

    chosen = chosen.absolute()
    keep_in(chosen)
    jax.config.update("jax_compilation_cache_dir", str(chosen))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return chosen


def _fault(folder: Path) -> str | None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        return error.strerror
    # Compiled code runs with the user's rights, so nobody else may be able to write there.
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return "another user can write to it"
    return None if os.access(folder, os.W_OK) else "it is read-only"
