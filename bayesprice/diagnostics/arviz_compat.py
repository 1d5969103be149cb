"""The one place that knows how ArviZ 0.23 and ArviZ 1 differ."""

import contextlib
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesprice.sales.table import Floats


class Mixing(NamedTuple):
    r_hat: float
    ess_bulk: float
    ess_tail: float


class Loo(NamedTuple):
    """Leave-one-out figures for each period."""

    elpd: Floats
    pareto_k: Floats


def inference_data(
    groups: Mapping[str, Mapping[str, Any]], coords: Mapping[str, Any], dims: Mapping[str, list[str]]
) -> Any:
    """An `InferenceData` under ArviZ 0.23, and a `DataTree` under ArviZ 1."""
    with _arviz() as arviz:
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, coords=dict(coords), dims=dict(dims))
        return arviz.from_dict(dict(groups), coords=dict(coords), dims=dict(dims))


def mixing(draws: Floats) -> Mixing:
    """Of one quantity's draws, as [chain, draw]."""
    with _arviz() as arviz:
        tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
        return Mixing(
            *(_scalar(value) for value in (arviz.rhat(draws), arviz.ess(draws, method="bulk"), tail))
        )


def standard_error(draws: Floats) -> float:
    """The Monte Carlo error of the mean of draws, as [chain, draw]."""
    with _arviz() as arviz:
        return _scalar(arviz.mcse(draws, method="mean"))


def leave_one_out(log_likelihood: Floats, efficiency: float) -> Loo:
    """PSIS-LOO from [chain, draw, period]. `efficiency` is the effective share of the draws."""
    # ArviZ 1 raises on a tail of equal values, which a stuck chain or a certain outcome gives.
    chains, draws, _ = log_likelihood.shape
    log_likelihood = log_likelihood + 1e-9 * np.arange(chains * draws).reshape(chains, draws, 1)
    groups = {"posterior": {"any": log_likelihood[..., 0]}, "log_likelihood": {"units": log_likelihood}}
    with _arviz() as arviz:
        found = arviz.loo(inference_data(groups, {}, {"units": ["period"]}), pointwise=True, reff=efficiency)
        elpd = found.loo_i if arviz.__version__.startswith("0.") else found.elpd_i
    return Loo(np.asarray(elpd), np.asarray(found.pareto_k))


def netcdf_bytes(data: Any) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.nc")
        data.to_netcdf(str(path), engine="h5netcdf")
        return path.read_bytes()


@contextlib.contextmanager
def _arviz() -> Iterator[Any]:
    """ArviZ, without its warnings: the verdicts say the same in plain words."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield _imported()


def _imported() -> Any:
    """On import ArviZ 0.23 writes the date to the user's cache folder, and fails if it cannot."""
    try:
        import arviz
    except OSError:
        from unittest import mock

        with (
            tempfile.TemporaryDirectory() as lent,
            mock.patch("platformdirs.user_cache_dir", return_value=lent),
        ):
            import arviz
    return arviz


def _scalar(value: Any) -> float:
    return float(np.asarray(value).item())
