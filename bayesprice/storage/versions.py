"""Remembers what each file held, so that a writer never replaces an update that it has not seen."""

import hashlib
import os
from pathlib import Path

from bayesprice.messages import InputError
from bayesprice.sales.output import write_checked

_REMEMBERED = 64  # files, for a job that saves under a new name each period
_HEAD = 4096  # bytes that tell two saved files apart, since the checksum of all the rest is among them


class SeenFiles:
    def __init__(self) -> None:
        self._marks: dict[str, bytes] = {}  # by real path, the least recently used first

    def copy(self) -> "SeenFiles":
        other = SeenFiles()
        other._marks = dict(self._marks)
        return other

    def read(self, path: str | os.PathLike[str]) -> bytes:
        data = Path(path).expanduser().read_bytes()
        self._remember(path, data)
        return data

    def write(self, path: str | os.PathLike[str], data: bytes, overwrite: bool) -> None:
        def check(target: Path) -> None:
            seen = self._marks.get(str(target))
            if seen is None or not target.exists():
                return
            with target.open("rb") as file:
                found = _mark(file.read(_HEAD))
            if found not in (seen, _mark(data)):
                raise InputError(
                    f"{path} has changed since this pricer loaded or saved it, and saving would lose that "
                    "update. Load it again and repeat the work, or use save(path, overwrite=True)."
                )

        write_checked(path, data, None if overwrite else check)
        self._remember(path, data)

    def _remember(self, path: str | os.PathLike[str], data: bytes) -> None:
        real = os.path.realpath(Path(path).expanduser())
        self._marks.pop(real, None)
        self._marks = dict([*self._marks.items(), (real, _mark(data))][-_REMEMBERED:])


def _mark(data: bytes) -> bytes:
    return hashlib.sha256(data[:_HEAD]).digest()
