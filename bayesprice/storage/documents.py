"""The envelope of every file that users keep: versioned JSON with a checksum, and exact arrays."""

import base64
import contextlib
import hashlib
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayesprice.messages import InputError

_DTYPES = ("<f8", "<i8", "<i4", "|b1")
_STATE = b', "state": '


class Format(NamedTuple):
    """A kind of file, at the version that is written today."""

    name: str
    version: int
    damaged: str  # what to say after the file's name, if it cannot be read

    def packed(self, state: Any) -> bytes:
        text = json.dumps(state, sort_keys=True, allow_nan=False).encode()
        head = {"format": self.name, "version": self.version, "sha256": hashlib.sha256(text).hexdigest()}
        return b"".join([json.dumps(head).encode()[:-1], _STATE, text, b"}"])

    @contextlib.contextmanager
    def unpacked(self, data: bytes, source: str) -> Iterator[tuple[int, Any]]:
        """Yields the version and the state. Whatever goes wrong in reading them is put as an `InputError`."""
        try:
            document = json.loads(data)
            version = document["version"]
            if document["format"] == self.name and version > self.version:
                raise InputError(
                    f"was saved by a newer bayesprice, in format version {version}; this one reads up to "
                    f"version {self.version}. Upgrade bayesprice."
                )
            if document["format"] != self.name or version < 1 or not _is_intact(data, document):
                raise InputError(self.damaged)
            yield version, document["state"]
        except InputError as error:
            raise InputError(f"{source} {error}") from None
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            raise InputError(f"{source} {self.damaged}") from error


def encoded(array: Any) -> dict[str, Any]:
    """Little-endian bytes in base64; or text as a list. Of rows that are all alike, one is kept."""
    array = np.asarray(array)
    if array.ndim and len(array) > 1 and array[0:1].tobytes() == array[-1:].tobytes():
        rows = np.ascontiguousarray(array).reshape(len(array), array[0].size).view(np.uint8)
        if np.all(rows == rows[0]):
            return {**encoded(array[:1]), "repeat": len(array)}
    if array.dtype.kind == "U":
        return {"text": array.tolist()}
    array = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
    return {
        "array": array.dtype.str,
        "shape": array.shape,
        "base64": base64.b64encode(array.tobytes()).decode(),
    }


def decoded(item: dict[str, Any]) -> np.ndarray:
    if "text" in item:
        array = np.array(item["text"], str)
    else:
        dtype = _DTYPES[_DTYPES.index(item["array"])]
        array = np.frombuffer(base64.b64decode(item["base64"]), dtype).reshape(item["shape"])
    return np.repeat(array, item["repeat"], axis=0) if "repeat" in item else array.copy()


def _is_intact(data: bytes, document: dict[str, Any]) -> bool:
    """The checksum is of the state with its keys sorted, as it stands unless the file was reformatted."""
    as_written = memoryview(data)[data.find(_STATE) + len(_STATE) : -1]
    if hashlib.sha256(as_written).hexdigest() == document["sha256"]:
        return True
    return (
        hashlib.sha256(json.dumps(document["state"], sort_keys=True).encode()).hexdigest()
        == document["sha256"]
    )
