"""What a chain's stores add to its totals, with the shocks that they share counted once.

A product's sales split into their path over time, which the filters learn, and each store's departure from
that path. The departures are free of shared shocks, and are evidence wherever stores' prices differed.
"""

from dataclasses import replace

import numpy as np

from bayesprice.beliefs.pooling import Message, Shared, layout
from bayesprice.demand.terms import SHAPES, SUBSTITUTES
from bayesprice.runtime.batching import Indices
from bayesprice.runtime.pytree import record, static, take
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.effects.carry_over import CARRY_OVER
from bayesprice.shop.effects.deals import DEAL
from bayesprice.shop.effects.endogeneity import ADVISED, RANDOM
from bayesprice.shop.model import ShopModel
from bayesprice.shop.panel import Panel
from bayesprice.shop.prices.advice import Advice
from bayesprice.shop.prices.exogeneity import residuals
from bayesprice.shop.prices.path import PricePath, read_prices
from bayesprice.shop.priors import CORRECTION, SLOPE
from bayesprice.shop.ragged import means, owners, places, totals
from bayesprice.shop.substitutes import shared_periods

_ROUNDS = 6  # of taking out store means and period means in turn
_LEAST_SHARED = 0.03  # of a zone's noise: so that no number of zones makes one deal certain
_ZONE_SPREAD = (0.15, 1.5)  # ends for how much a product's elasticity differs between zones
_OTHER_SPREADS = {DEAL: 0.08, CARRY_OVER: 0.1, SUBSTITUTES: 0.15}  # small, since zones are run alike
# All stores share the chain's leaflet, so gaps between them understate what deals and substitutes do.
_BETWEEN_ERRORS = {DEAL: 0.2, SUBSTITUTES: 2.0} | dict.fromkeys(
    (SLOPE, ADVISED, RANDOM, *SHAPES, CORRECTION), 0.0
)
_BETWEEN_ERROR = 0.5  # for any other term


@record
class Zones:
    """Every field is [product in a zone]."""

    product: np.ndarray  # text
    repeats: Floats  # the design effect: how many zones count as one independent series
    between: Message  # its share of what the differences between the product's stores say
    terms: tuple[str, ...] = static(default=())  # of the regression that `between` is about

    @property
    def parents(self) -> Indices:
        """A number for each one's product."""
        return np.unique(self.product, return_inverse=True)[1]

    def with_terms(self, terms: tuple[str, ...]) -> "Zones":
        """Restate the message for a regression with other terms. One that it lacks is taken to be 0."""
        moves = 1.0 * np.equal.outer(np.array(layout(terms)), np.array(layout(self.terms)))
        between = Message(moves @ self.between.precision @ moves.T, self.between.score @ moves.T, None)
        return replace(self, between=between, terms=terms)


def zones_in(panel: Panel, model: ShopModel, path: PricePath, terms: tuple[str, ...]) -> Zones:
    """Find what the differences between a chain's stores say.

    Args:
        panel: the chain's, with its table of stores.
        model: gives the effects.
        path: the prices of the chain's totals.
        terms: the terms of each product's regression.
    """
    sales, advice, substitutes = panel.sales, panel.advice, path.calibration.substitutes
    assert sales.stores is not None
    series, item, row = sales.stores
    product = np.array(sales.labels["product"], str)
    parent = np.unique(product, return_inverse=True)[1]
    if advice is not None:
        ratio = series.price / np.maximum(sales.price[row], 1e-300)
        advice = Advice(*(ratio * column[row] for column in (advice.regular, advice.price, advice.random)))
    category = [""] * len(item) if substitutes is None else substitutes.category[item].tolist()
    labels = {"category": category, "zone": series.labels["store"], "product": product[item].tolist()}
    has_no_deals = totals(path.product, path.on_deal, len(product)) == 0  # so a store's gaps make none either
    own = read_prices(Panel(replace(series, labels=labels), advice, markdowns=has_no_deals[item]))
    own = replace(
        own,
        calibration=own.calibration._replace(
            reference_elasticity=path.calibration.reference_elasticity[item]
        ),
    )
    columns = {SLOPE: own.price / own.usual}
    for found in model.regressors(own, series.visitors is not None).values():
        columns |= found
    # A store that opens late or misses a week remembers other prices, though it charges the same. That is no
    # evidence.
    passing = replace(model, effects=tuple(effect for effect in model.effects if effect.is_passing))
    scale = own.usual / path.usual[row]
    alike = replace(own, price=scale * path.price[row], regular=scale * path.regular[row])
    chains = passing.regressors(
        replace(path, calibration=path.calibration._replace(endogeneity=own.calibration.endogeneity)), False
    )
    for effect, found in passing.regressors(alike, False).items():
        for tag in found.keys() & columns.keys() & chains.get(effect, {}).keys():
            columns[tag] = columns[tag] - found[tag] + chains[effect][tag][row]
    between = _doubted(
        _between_stores(series, parent[item], [columns.get(name) for name in layout(terms)]), terms
    )

    zones, stores = np.bincount(parent), np.bincount(parent[item])
    repeats = 1 + (zones - 1) * _shared_noise(sales, path, parent)
    # The zones' own filters have seen the differences between zones already, and count for 1 / repeats.
    weight = ((1 - (zones - 1) / np.maximum(stores - 1, 1) / repeats) / zones)[parent]
    precision, score = between.precision[parent], between.score[parent]
    return Zones(
        product,
        repeats[parent],
        Message(weight[:, None, None] * precision, weight[:, None] * score, None),
        terms,
    )


def whole_products(message: Message, zones: Zones) -> Message:
    """What all of each product's zones and stores say together."""
    parent = zones.parents

    def total(own: Floats, between: Floats) -> Floats:
        found = np.zeros((parent.max() + 1, *own.shape[1:]))
        np.add.at(found, parent, (own.T / zones.repeats).T + between)
        return found

    precision = total(message.precision, zones.between.precision)
    return Message(precision, total(message.score, zones.between.score), None)


def for_each_zone(shared: Shared, message: Message, zones: Zones, terms: tuple[str, ...]) -> Shared:
    """Each zone's prior, from its product's. With several zones, their product's doubt joins `common`."""
    parent = zones.parents
    if len(parent) == parent.max() + 1:
        return _conditioned(take(shared, parent), zones.between)
    whole = take(_conditioned(shared, whole_products(message, zones)), parent)
    information = message.precision[:, 0, 0] + 1e-9
    offset = (message.score[:, 0] - np.sum(message.precision[:, 0] * whole.mean, axis=1)) / information
    offset -= (
        totals(parent, information * offset, len(parent))
        / np.bincount(parent, information, len(parent)).clip(1e-9)
    )[parent]
    sizes = np.bincount(parent)[parent]
    own_noise = (1 - 1 / sizes) * (1 - (zones.repeats - 1) / np.maximum(sizes - 1, 1))
    excess = np.sum(information * offset**2 - own_noise) / np.sum(information * (1 - 1 / sizes))
    spreads = {"slope": np.clip(np.sqrt(max(excess, 0.0)), *_ZONE_SPREAD), **_OTHER_SPREADS}
    factor = np.diag([spreads.get(name, 0.0) for name in layout(terms)])
    return replace(
        whole,
        factor=np.tile(factor, (len(parent), 1, 1)),
        common=np.concatenate([whole.common, whole.factor], axis=-1),
    )


def _conditioned(shared: Shared, message: Message) -> Shared:
    """The prior times a message: V = L (I + L′ΛL)⁻¹ L′, m ← m + V (η − Λm), and C ← C − VΛC."""
    precision, factor = message.precision, shared.factor
    inverse = np.linalg.inv(np.eye(factor.shape[-1]) + factor.mT @ precision @ factor)
    factor = factor @ np.linalg.cholesky((inverse + inverse.mT) / 2)
    cov, residual = factor @ factor.mT, message.score[:, :, None] - precision @ shared.mean[..., None]
    mean = shared.mean + (cov @ residual)[..., 0]
    return replace(shared, mean=mean, factor=factor, common=shared.common - cov @ precision @ shared.common)


def _doubted(between: Message, terms: tuple[str, ...]) -> Message:
    """With an error of its own in each effect, however many stores: Λ ← Λ − ΛL (I + L′ΛL)⁻¹ L′Λ."""
    factor, precision = (
        np.diag([_BETWEEN_ERRORS.get(name, _BETWEEN_ERROR) for name in layout(terms)]),
        between.precision,
    )
    lost = precision @ factor @ np.linalg.solve(np.eye(len(factor)) + factor @ precision @ factor, factor)
    return Message(
        precision - lost @ precision, between.score - (lost @ between.score[..., None])[..., 0], None
    )


def _shared_noise(sales: Sales, path: PricePath, parent: Indices) -> Floats:
    """For each product, the correlation between two zones' unexplained sales in one period."""
    owner, count, period = owners(sales), parent.max() + 1, shared_periods(sales)
    controls = [path.price, path.on_show, path.gap(1.0), sales.time]
    (noise,) = residuals(sales, [np.log(sales.units + 0.5)], controls, sales.price > 0)
    noise /= np.sqrt(means(owner, noise**2, len(parent)) + 1e-12)[owner]
    cell = np.unique(parent[owner] << 32 | period - period.min(), return_inverse=True)[1]
    pairs = totals(parent[owner], noise * (np.bincount(cell, noise)[cell] - noise), count)
    whole = totals(parent[owner], noise**2 * (np.bincount(cell)[cell] - 1), count)
    return np.clip(pairs / (whole + 1e-12), _LEAST_SHARED, 1.0)


def _between_stores(series: Sales, product: Indices, columns: list[Floats | None]) -> Message:
    """Least squares of log units on these columns, with an effect for each store and each period."""
    used = (series.price > 0) & (True if series.stock is None else ~(series.stock <= 0))
    owner, count, period = owners(series)[used], product.max() + 1, shared_periods(series)[used]
    parent, stores = product[owner], len(product)
    cell = np.unique(parent << 32 | period - period.min(), return_inverse=True)[1]
    logs = np.log(series.units + 0.5) - (0.0 if series.visitors is None else np.log(series.visitors + 0.5))
    # The half unit that keeps a log finite also flattens it.
    usual = means(owner, series.units[used], stores)[owner]
    places_used = [i for i, column in enumerate(columns) if column is not None and column.any()]
    given = [
        *(columns[i] for i in places_used),
        *(one.values for one in series.covariates.values() if not one.is_competitor),
    ]
    table = [column[used] * usual / (usual + 0.5) for column in given if column is not None] + [logs[used]]
    for column in table:
        for _ in range(_ROUNDS):
            column -= means(owner, column, stores)[owner]
            column -= means(cell, column, cell.max() + 1)[cell]
    gram = np.zeros((count, len(table), len(table)))
    for i, j in zip(*np.tril_indices(len(table)), strict=True):
        gram[:, i, j] = gram[:, j, i] = totals(parent, table[i] * table[j], count)
    ridge = 1e-6 * np.eye(len(table) - 1)
    slopes = np.linalg.solve(gram[:, :-1, :-1] + ridge, gram[:, :-1, -1:])[..., 0]
    errors = table[-1] - sum(slopes[parent, i] * column for i, column in enumerate(table[:-1]))
    squares = totals(parent, errors**2, count) + 1e-9
    dof = totals(parent, 1 - 1 / np.bincount(cell)[cell], count) - np.bincount(product) - len(table)
    # Errors that last are fewer than they look.
    lasting = totals(parent, errors * np.roll(errors, 1) * (places(series)[used] > 0), count) / squares
    lasting = lasting.clip(0.0, 0.9)
    gram *= (np.maximum(dof - 4, 0.0) / squares * (1 - lasting) / (1 + lasting))[:, None, None]
    own, rest = slice(len(places_used)), slice(len(places_used), -1)
    gram -= gram[:, :, rest] @ np.linalg.solve(
        gram[:, rest, rest] + ridge[rest.start :, rest.start :], gram[:, rest]
    )
    spread = np.eye(len(columns))[places_used]
    return Message(spread.T @ gram[:, own, own] @ spread, gram[:, own, -1] @ spread, None)
