"""The built-in demand models, and how to find one by its name or in a user's file."""

import functools
import importlib.util
import sys
from pathlib import Path
from typing import Any, TypeVar

from bayesprice.demand.constant_elasticity import CONSTANT_ELASTICITY
from bayesprice.demand.log_linear import LOG_LINEAR
from bayesprice.demand.logistic import LOGISTIC
from bayesprice.demand.mixture import MIXTURE
from bayesprice.demand.model import DemandModel
from bayesprice.demand.negative_binomial import NEGATIVE_BINOMIAL
from bayesprice.demand.poisson import POISSON
from bayesprice.messages import InputError

T = TypeVar("T")

BUILT_IN: dict[str, DemandModel] = {
    model.name: model
    for model in (LOG_LINEAR, CONSTANT_ELASTICITY, POISSON, NEGATIVE_BINOMIAL, LOGISTIC, MIXTURE)
}


def find_model(model: str | DemandModel) -> DemandModel:
    """A built-in model's name, `FILE.py:NAME`, or the model itself."""
    if isinstance(model, DemandModel):
        return model
    if isinstance(model, str) and model in BUILT_IN:
        return BUILT_IN[model]
    if not str(model).rpartition(":")[0].endswith(".py"):
        raise InputError(f"Unknown model {model!r}. Choose from: auto, {', '.join(BUILT_IN)}, FILE.py:NAME.")
    return defined_in(str(model), DemandModel, "--model", "bayesprice.DemandModel(units, start=...)")


def defined_in(spec: str, kind: type[T], flag: str, example: str) -> T:
    """Load an object from a user's Python file.

    Args:
        spec: FILE.py:NAME.
        kind: the class that it must have.
        flag: the flag that named it, for errors.
        example: how to make one, for errors.
    """
    file, _, name = spec.rpartition(":")
    path = Path(file).resolve()
    if not path.is_file():
        raise InputError(f"{file}: no such file. {flag} FILE.py:NAME needs a Python file that defines NAME.")
    found = {key: value for key, value in _run(path, path.read_bytes()).items() if isinstance(value, kind)}
    if name not in found:
        raise InputError(
            f"{path.name} has no {kind.__name__} called {name!r}; it has: {', '.join(found) or 'none'}. "
            f"Define it as {name} = {example}."
        )
    return found[name]


@functools.cache
def _run(path: Path, source: bytes) -> dict[str, Any]:
    """Cached by content, so that one model is one object, and compiles once."""
    spec = importlib.util.spec_from_file_location(f"_bayesprice_model_{path.stem}", path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path.name} could not be loaded. {reason}") from error
    return vars(module)
