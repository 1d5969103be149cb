"""The envelope of every file that users keep: versioned JSON with a checksum, and exact arrays."""

import base64
import contextlib
import hashlib
import json
import math
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayesprice.messages import InputError

_DTYPES = ("<f8", "<i8", "<i4", "|b1")
_SHORTEST_DEFLATED = 256  # bytes, below which compressing saves next to nothing
_STATE = b', "state": '


class Format(NamedTuple):
    """A kind of file, at the version that is written today."""

    name: str
    version: int
    damaged: str  # what to say after the file's name, if it cannot be read

    def packed(self, state: Any) -> bytes:
        """Return the file that holds this `state`, which is anything that JSON can write."""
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
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError, zlib.error) as error:
            raise InputError(f"{source} {self.damaged}") from error


def encoded(array: Any) -> dict[str, Any]:
    """Write an `array` as little-endian bytes in base64; or text as a list. Of rows all alike, one is kept.

    A long one is deflated, with every number's first byte first, then every second byte, and so on.
    """
    array = np.asarray(array)
    if array.ndim and len(array) > 1 and array[0:1].tobytes() == array[-1:].tobytes():
        rows = np.ascontiguousarray(array).reshape(len(array), array[0].size).view(np.uint8)
        if np.all(rows == rows[0]):
            return {**encoded(array[:1]), "repeat": len(array)}
    if array.dtype.kind == "U":
        return {"text": array.tolist()}
    array = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
    head = {"array": array.dtype.str, "shape": array.shape}
    if array.nbytes < _SHORTEST_DEFLATED:
        return {**head, "base64": base64.b64encode(array.tobytes()).decode()}
    planes = array.reshape(-1).view(np.uint8).reshape(-1, array.itemsize).T
    deflater = zlib.compressobj(1, strategy=zlib.Z_RLE if _is_noise(array) else zlib.Z_DEFAULT_STRATEGY)
    deflated = deflater.compress(planes.tobytes()) + deflater.flush()
    return {**head, "deflated": base64.b64encode(deflated).decode()}


def decoded(item: dict[str, Any]) -> np.ndarray:
    """Read the array in an `item` that `encoded` wrote."""
    if "text" in item:
        array = np.array(item["text"], str)
    else:
        dtype = np.dtype(_DTYPES[_DTYPES.index(item["array"])])
        if "deflated" in item:
            size = math.prod(item["shape"]) * dtype.itemsize
            planes = zlib.decompressobj().decompress(base64.b64decode(item["deflated"]), size + 1)
            data = np.frombuffer(planes, np.uint8).reshape(dtype.itemsize, -1).T.tobytes()
        else:
            data = base64.b64decode(item["base64"])
        array = np.frombuffer(data, dtype).reshape(item["shape"])
    return np.repeat(array, item["repeat"], axis=0) if "repeat" in item else array.copy()


def _is_noise(array: np.ndarray) -> bool:
    """Whether its first values all differ, so that searching for repeats would only cost time."""
    first = array.reshape(-1)[:_SHORTEST_DEFLATED]
    return array.dtype.kind == "f" and len(np.unique(first)) == len(first)


def _is_intact(data: bytes, document: dict[str, Any]) -> bool:
    """The checksum is of the state with its keys sorted, as it stands unless the file was reformatted."""
    as_written = memoryview(data)[data.find(_STATE) + len(_STATE) : -1]
    if hashlib.sha256(as_written).hexdigest() == document["sha256"]:
        return True
    return (
        hashlib.sha256(json.dumps(document["state"], sort_keys=True).encode()).hexdigest()
        == document["sha256"]
    )
