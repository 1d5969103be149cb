"""Writes checked into a folder."""

import hashlib
import os
import re
from pathlib import Path

from bayesprice.messages import InputError
from bayesprice.sales.output import write_atomically

_LONGEST_NAME = 40


def checked_folder(folder: str | os.PathLike[str]) -> Path:
    """A folder that exists or can be made. It is not made yet, so that a failed run leaves nothing."""
    path = Path(folder).expanduser()
    nearest = next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise InputError(f"--out {folder} must name a folder, and {nearest} is a file. Choose another path.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"--out {folder} cannot be written: {nearest} is read-only. Choose another path.")
    return path


def file_stem(product: str) -> str:
    """A name that is safe on any file system. Ids that had to change, if only in case, get a digest."""
    plain = re.sub(r"[^a-z0-9_]+", "-", product.lower())[:_LONGEST_NAME].strip("-")
    if plain == product and "-" not in product:
        return f"product-{plain}"
    digest = hashlib.sha256(product.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"product-{plain}-{digest}"


def write(folder: Path, name: str, data: bytes) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {folder} cannot be made: {error.strerror}. Choose another path.") from None
    write_atomically(folder / name, data)
    return folder / name
