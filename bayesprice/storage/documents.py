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


class Format(NamedTuple):
    """A kind of file, at the version that is written today."""

    name: str
    version: int
    damaged: str  # what to say after the file's name, if it cannot be read

    def packed(self, state: Any) -> bytes:
        document = {"format": self.name, "version": self.version, "sha256": _digest(state), "state": state}
        return json.dumps(document, allow_nan=False).encode()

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
            if (
                document["format"] != self.name
                or version < 1
                or document["sha256"] != _digest(document["state"])
            ):
                raise InputError(self.damaged)
            yield version, document["state"]
        except InputError as error:
            raise InputError(f"{source} {error}") from None
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            raise InputError(f"{source} {self.damaged}") from error


def encoded(array: Any) -> dict[str, Any]:
    """Little-endian bytes in base64; or text as a list."""
    array = np.asarray(array)
    if array.dtype.kind == "U":
        return {"text": array.tolist()}
    array = array.astype(array.dtype.newbyteorder("<"))
    return {
        "array": array.dtype.str,
        "shape": array.shape,
        "base64": base64.b64encode(array.tobytes()).decode(),
    }


def decoded(item: dict[str, Any]) -> np.ndarray:
    if "text" in item:
        return np.array(item["text"], str)
    dtype = _DTYPES[_DTYPES.index(item["array"])]
    return np.frombuffer(base64.b64decode(item["base64"], validate=True), dtype).reshape(item["shape"]).copy()


def _digest(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()
