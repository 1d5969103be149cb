"""The built-in demand models, and how to find one by its name or in a user's file."""

import functools
import importlib.util
import sys
from pathlib import Path

from bayesprice.demand.constant_elasticity import CONSTANT_ELASTICITY
from bayesprice.demand.log_linear import LOG_LINEAR
from bayesprice.demand.logistic import LOGISTIC
from bayesprice.demand.mixture import MIXTURE
from bayesprice.demand.model import DemandModel
from bayesprice.demand.negative_binomial import NEGATIVE_BINOMIAL
from bayesprice.demand.poisson import POISSON
from bayesprice.messages import InputError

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
    file, _, name = str(model).rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"Unknown model {model!r}. Choose from: auto, {', '.join(BUILT_IN)}, FILE.py:NAME.")
    path = Path(file).resolve()
    if not path.is_file():
        raise InputError(f"{file}: no such file. --model FILE.py:NAME needs a Python file that defines NAME.")
    return _load(path, name, path.read_bytes())


@functools.cache
def _load(path: Path, name: str, source: bytes) -> DemandModel:
    """Cached by content, so that one model is one object, and compiles once."""
    spec = importlib.util.spec_from_file_location(f"_bayesprice_model_{path.stem}", path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path.name} could not be loaded. {reason}") from error
    models = {key: value for key, value in vars(module).items() if isinstance(value, DemandModel)}
    if name not in models:
        raise InputError(
            f"{path.name} has no DemandModel called {name!r}; it has: {', '.join(models) or 'none'}. "
            f"Define it as {name} = bayesprice.DemandModel(units, start=...)."
        )
    return models[name]
