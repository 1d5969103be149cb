"""One-step-ahead predictions of each product's last periods, by the model and by two simple rivals."""

import jax
import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesprice.demand.period import Observation
from bayesprice.demand.terms import DEAL
from bayesprice.evaluation.forecasts import QUANTILES, Forecast, forecasts
from bayesprice.messages import InputError
from bayesprice.runtime.batching import Indices, by_length, map_products
from bayesprice.runtime.progress import progress
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.loading import Request
from bayesprice.shop.observations import for_model, observations, padded
from bayesprice.shop.prices.path import promotions
from bayesprice.shop.prices.tracks import promotion
from bayesprice.shop.ragged import head, owners, places, rises
from bayesprice.shop.state import ShopState
from bayesprice.shop.substitutes import substitute_regressors

FEWEST_TO_LEARN_FROM = 3
_SMALLEST_MEDIAN = 0.5  # of a count, so that its log exists


def predictions(asked: Request) -> pd.DataFrame:
    """A row for each predicted period. Models, rates of drift and priors come from the first 70% alone."""
    sales = asked.sales
    learnt = 7 * sales.lengths // 10
    tested = np.where(learnt >= FEWEST_TO_LEARN_FROM, sales.lengths - learnt, 0)
    tested[np.setdiff1d(np.arange(len(tested)), asked.shown)] = 0
    if not tested.any():
        raise InputError(f"{sales.source}: a backtest needs a product with at least 5 periods. Add history.")
    shop = asked.fitted(head(sales, learnt))
    rows, quantiles = _rows(asked, shop, learnt), np.full((len(sales.price), 3), np.nan)
    with progress("Predicting", int(np.count_nonzero(tested))) as advance:
        for group in shop.groups:
            usable = for_model(rows, group.model)
            wanted = np.flatnonzero((tested[group.products] > 0) & (group.belief.ledger.count > 0))
            for members, length in by_length(tested[group.products[wanted]]):
                own, known = group.products[wanted[members]], take(group.belief, wanted[members])
                first = sales.offsets[own] + learnt[own]
                block = padded(usable, first, tested[own], length)
                forecast = map_products(forecasts, known, block, periods=length, advance=advance)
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


def _rows(asked: Request, shop: ShopState, learnt: Indices) -> Observation:
    """The table's rows. Those after the `learnt` ones are read one at a time, as by a `Pricer`."""
    sales, price = asked.sales, asked.sales.price.copy()
    if shop.past is None:
        path = substitute_regressors(sales, shop.substitutes, price, 0 * price) if shop.substitutes else {}
        return observations(sales, shop.design, price, path, None)
    tracks, path = shop.past.tracks, {term: np.zeros(len(price)) for term in shop.past.regressors}
    advice, gaps = asked.method.advice(sales) if asked.method.advice else None, rises(sales, sales.time)
    promoted = promotion(
        {name: one.values for name, one in sales.covariates.items()}, promotions(shop.sales), len(price)
    )
    for ahead in range(int(np.max(sales.lengths - learnt))):
        own = np.flatnonzero(learnt + ahead < sales.lengths)
        rows, before = sales.offsets[own] + learnt[own] + ahead, take(tracks, own)
        after, regressors = before.after(
            sales.price[rows], gaps[rows], promoted[rows], advice and take(advice, rows)
        )
        price[rows] /= before.level
        for term, values in regressors.items():
            path[term][rows] = values
        tracks = jax.tree.map(lambda old, new, own=own: _placed(old, own, new), tracks, after)
    if shop.substitutes is not None:
        on_show, is_learnt = path[DEAL] + promoted, places(sales) < learnt[owners(sales)]
        price[is_learnt], on_show[is_learnt] = shop.past.price, shop.past.on_show
        path |= substitute_regressors(sales, shop.substitutes, price, on_show)
    return observations(sales, shop.design, price, path, tracks)


def _placed(column: Floats, places: Indices, values: Floats) -> Floats:
    column = column.copy()
    column[places] = values
    return column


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
