"""One-step-ahead predictions of each product's last periods, by the model and by two simple baselines."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesprice.evaluation.forecasts import QUANTILES, Forecast, forecasts
from bayesprice.evaluation.volatility import with_recent_volatility
from bayesprice.messages import InputError
from bayesprice.runtime.batching import Indices, by_length, map_products
from bayesprice.runtime.progress import progress
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.model import ShopModel
from bayesprice.shop.observations import for_model, padded
from bayesprice.shop.panel import Panel
from bayesprice.shop.ragged import owners, places
from bayesprice.shop.state import ShopState

FEWEST_TO_LEARN_FROM = 3
_SMALLEST_MEDIAN = 0.5  # of a count, so that its log exists


def predictions(panel: Panel, model: ShopModel, shown: Indices) -> pd.DataFrame:
    """Predict each product's last 30% of periods, one at a time. All else is learnt from the first 70% alone.

    Args:
        panel: the shop's log.
        model: what is assumed of its demand.
        shown: the products to predict. The others still lend their strength.
    """
    sales = panel.sales
    trained = 7 * sales.lengths // 10
    tested = np.where(trained >= FEWEST_TO_LEARN_FROM, sales.lengths - trained, 0)
    tested[np.setdiff1d(np.arange(len(tested)), shown)] = 0
    if not tested.any():
        raise InputError(f"{sales.source}: a backtest needs a product with at least 5 periods. Add history.")
    shop = ShopState.refit(panel.head(trained), model)
    rows, quantiles = shop.observations_in(panel), np.full((len(sales.price), 3), np.nan)
    with progress("Predicting", int(np.count_nonzero(tested))) as advance:
        for group in shop.groups:
            usable = for_model(rows, group.model)
            wanted = np.flatnonzero((tested[group.products] > 0) & (group.belief.ledger.count > 0))
            for members, length in by_length(tested[group.products[wanted]]):
                own, known = group.products[wanted[members]], take(group.belief, wanted[members])
                first = sales.offsets[own] + trained[own]
                block = padded(usable, first, tested[own], length)
                forecast = map_products(forecasts, known, block, periods=length, advance=advance)
                if not model.plain and forecast.quantiles is None:
                    forecast = with_recent_volatility(forecast, block.units)
                found = _in_units(forecast, group.model.traits.discrete)
                is_row = np.arange(length) < tested[own, None]
                quantiles[(first[:, None] + np.arange(length))[is_row]] = found[is_row]
    frame = pd.DataFrame(
        {"product": np.array(sales.products, object)[owners(sales)], "period": places(sales)}
    )
    if sales.date is not None:
        frame["date"] = sales.date.astype("datetime64[D]").astype(str)
    if sales.stock is not None:
        frame["sold_out"] = sales.stock <= 0
    frame = frame.assign(price=sales.price, units=sales.units, median=quantiles[:, 1])
    frame = frame.assign(low=quantiles[:, 0], high=quantiles[:, 2], **_baselines(sales))
    return frame[frame["median"].notna()].reset_index(drop=True)


def _in_units(forecast: Forecast, discrete: bool) -> Floats:
    if forecast.quantiles is not None:
        least = _SMALLEST_MEDIAN if discrete else 1e-9
        return np.maximum(forecast.quantiles, [0.0, least, least])
    spread = (
        stdtrit(np.maximum(forecast.dof, 1.0)[..., None], QUANTILES) * np.asarray(forecast.scale)[..., None]
    )
    return np.exp(np.clip(np.asarray(forecast.location)[..., None] + spread, -300, 300))


def _baselines(sales: Sales) -> dict[str, Floats]:
    """Least squares of log units on price, and the last sales, both from the earlier periods that sold."""
    owner, sold = owners(sales), sales.units > 0
    x, y = sales.price - sales.price[sales.offsets[owner]], np.log(np.where(sold, sales.units, 1.0))
    terms = pd.DataFrame(np.column_stack([np.ones_like(x), x, y, x * x, x * y]) * sold[:, None])
    n, sx, sy, sxx, sxy = terms.groupby(owner).cumsum().groupby(owner).shift().to_numpy().T
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = sxx - sx**2 / n
        slope = np.where(spread > 1e-12 * sxx, (sxy - sx * sy / n) / spread, 0.0)
        least_squares = np.exp(np.clip(sy / n + slope * (x - sx / n), -300, 300))
    last = pd.Series(np.where(sold, sales.units, np.nan)).groupby(owner).ffill().groupby(owner).shift()
    return {"least_squares": least_squares, "same_as_last": last.to_numpy()}
