"""Records as versioned JSON, exactly and without pickle. docs/pricer.md describes the format."""

import base64
import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.messages import InputError
from bayesprice.pytree import RECORDS
from bayesprice.sales.output import write_atomically

# A record's name and fields are part of the format: changing one needs a new version, and a migration.
FORMAT, VERSION = "bayesprice-pricer", 1
_DTYPES = ("<f8", "<i8", "<i4", "|b1")


def save(path: str | os.PathLike[str], state: Any) -> None:
    body = _encoded(state)
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(body), "state": body}
    write_atomically(path, json.dumps(document, allow_nan=False).encode())


def load(path: str | os.PathLike[str], own: Mapping[str, Any]) -> Any:
    """`own` holds the user's `model` and `policy`, which are code and so are not in the file."""
    damaged = (
        f"{path} is damaged, or is not a saved pricer. Restore a copy, or start again with Pricer.from_sales."
    )
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        raise InputError(damaged) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(damaged)
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path} was saved by a newer bayesprice, in format version {version}; this one reads up to "
            f"version {VERSION}. Upgrade bayesprice."
        )
    if version != VERSION or document.get("sha256") != _digest(document.get("state")):
        raise InputError(damaged)
    try:
        return _decoded(document["state"], own)
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(damaged) from None


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _encoded(item: Any) -> Any:
    if isinstance(item, np.ndarray):
        array = item.astype(item.dtype.newbyteorder("<"))
        return {
            "array": array.dtype.str,
            "shape": item.shape,
            "base64": base64.b64encode(array.tobytes()).decode(),
        }
    if isinstance(item, str | int | float | None):
        return item
    if isinstance(item, tuple):
        return [_encoded(part) for part in item]
    if isinstance(item, dict):
        return {"dict": [[key, _encoded(value)] for key, value in item.items()]}
    if isinstance(item, DemandModel):
        return {
            "model": item.name,
            "own": BUILT_IN.get(item.name) is not item,
            "parameters": list(item.start),
        }
    if callable(item):
        return {"policy": "own"}
    fields = {field.name: _encoded(getattr(item, field.name)) for field in dataclasses.fields(item)}
    return {"record": type(item).__name__, "fields": fields}


def _decoded(item: Any, own: Mapping[str, Any]) -> Any:
    match item:
        case list():
            return tuple(_decoded(part, own) for part in item)
        case {"array": dtype, "shape": shape, "base64": text} if dtype in _DTYPES:
            return np.frombuffer(base64.b64decode(text, validate=True), dtype).reshape(shape).copy()
        case {"dict": pairs}:
            return {key: _decoded(value, own) for key, value in pairs}
        case {"record": name, "fields": fields}:
            return RECORDS[name](**{key: _decoded(value, own) for key, value in fields.items()})
        case {"model": name, "own": False}:
            return BUILT_IN[name]
        case {"model": name, "parameters": parameters}:
            if own["model"] is None or list(own["model"].start) != parameters:
                raise InputError(
                    f"was saved with your own model {name!r}, whose parameters are {', '.join(parameters)}. "
                    "Pass the same one: Pricer.load(path, model=...)."
                )
            return own["model"]
        case {"policy": _}:
            if not callable(own["policy"]):
                raise InputError(
                    "was saved with your own policy. Pass the same one: Pricer.load(path, policy=...)."
                )
            return own["policy"]
        case dict():
            raise ValueError("an unknown kind of item")
    return item
