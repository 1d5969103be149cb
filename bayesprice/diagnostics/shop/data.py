"""A fitted shop's histories, in the form that the model's definition reads."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs.belief import Belief
from bayesprice.beliefs.summary import marginal
from bayesprice.demand import BUILT_IN
from bayesprice.demand.period import Period
from bayesprice.demand.terms import TILTING, is_pooled
from bayesprice.runtime.batching import Indices, in_order, map_products
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats
from bayesprice.shop.definition import ShopData
from bayesprice.shop.groups import Group
from bayesprice.shop.state import ShopState

_LONGEST = 1024  # periods. Integrating a walk out takes time in proportion to the cube of its length
_LEAST_DISPERSION = 1e-4  # which is as good as a Poisson
_COUNTS = BUILT_IN["negative-binomial"]
_DEFINED = (BUILT_IN["log-linear"], BUILT_IN["constant-elasticity"], _COUNTS)


def obstacles(shop: ShopState) -> np.ndarray:
    """Say for each product why the definition cannot read its sales, or give "" if it can."""

    def of(group: Group) -> np.ndarray:
        lengths = shop.sales.lengths[group.products]
        reasons = {
            "a fit at odds with its sales": shop.failed[group.products],
            "sales in several stores": shop.zones is not None,
            f"the {group.model.name} model": group.model not in _DEFINED,
            "stock-outs": _sold_out(shop)[group.products],
            "a step change": group.posterior.since_change >= 0,
            f"more than {_LONGEST:,} periods": lengths > _LONGEST,
            "no usable sales": group.belief.ledger.count == 0,
        }
        applies = [np.broadcast_to(one, lengths.shape) for one in reasons.values()]
        return np.select(applies, list(reasons), "").astype(object)

    return in_order([(group.products, of(group)) for group in shop.groups])


def shop_data(shop: ShopState, products: Indices) -> ShopData:
    """Bind some products' histories to the definition.

    The regressors, the outliers' weights, the rates of drift on offer and the dispersion are the fit's.

    Args:
        shop: the fitted shop.
        products: places in it, of products that have none of the `obstacles`.
    """
    length, found = shop.sales.lengths[products].max(), {}
    for group in shop.groups:
        places = np.flatnonzero(np.isin(group.products, products))
        rates = group.belief.spec.rates[places]
        dispersions = np.ones(rates.shape[:2])
        if places.size and group.model is _COUNTS:
            each = (replace(group.belief, shared=None), group.posterior.period)
            rates, dispersions = map_products(_noise_of_counts, *take(each, places))
        for place, *noise in zip(places, rates, dispersions, strict=True):
            found[group.products[place]] = _product_data(shop, take(group, place), length, *noise)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(found[product] for product in products))


def _product_data(shop: ShopState, one: Group, length: int, rates: Floats, dispersions: Floats) -> ShopData:
    sales, product, spec, is_count = shop.sales, int(one.products), one.belief.spec, one.model is _COUNTS
    own = np.arange(sales.offsets[product], sales.offsets[product + 1])
    spare = (0, length - len(own))
    rows, weight = take(shop.rows, np.pad(own, spare, "edge")), np.pad(shop.weights[own], spare)
    units, relative = np.where(weight > 0, rows.units, 1.0), rows.price / shop.design.usual_price[product]
    is_logged = one.model is BUILT_IN["constant-elasticity"]
    price = np.log(np.where(relative > 0, relative, 1.0)) if is_logged else relative - 1

    # The slope is the coming period's, so a trend in it is measured from there.
    regressors, terms = rows.period.regressors, shop.design.terms
    since = regressors - shop.next_period.regressors[product]
    regressors = np.where([term == TILTING for term in terms], since * price[:, None], regressors)
    is_shared = np.array([is_pooled(term) for term in terms], bool)
    visitors = np.maximum(rows.period.context.get("visitors", 1.0) if is_count else 1.0, 1e-30) + 0 * price
    level = np.average(np.log((units + 0.5 * is_count) / visitors), weights=weight)
    coming = shop.design.last_time[product] + shop.next_period.gap[product]
    return ShopData(
        units=units,
        weight=weight,
        pooled=np.column_stack([price, regressors[:, is_shared], 0 * price]),
        own=regressors[:, ~is_shared],
        own_sd=np.sqrt(spec.term_variance[~is_shared]),
        offset=level + np.log(visitors),
        ahead=np.pad(np.diff(sales.time[own], append=coming), spare),
        deal_noise=rows.period.noise,
        rates=rates,
        rate_chances=spec.chances,
        noise_guess=spec.noise_guess,
        noise_weight=spec.constants.noise_weight,
        is_count=is_count,
        dispersions=dispersions,
    )


def _sold_out(shop: ShopState) -> np.ndarray:
    sold_out = False if shop.rows.sold_out is None else shop.rows.sold_out
    return np.bincount(shop.path.product, sold_out & (shop.weights > 0), len(shop.sales.products)) > 0


def _noise_of_counts(_: None, belief: Belief, period: Period) -> tuple[Array, Array]:
    """Give each rate of drift, and the dispersion d at which 1 / mean + d is its filter's variance."""
    found = marginal(belief, period)
    held = found.components
    chance = jnp.exp(-belief.curve.log_mean(found.moments.mean, belief.curve.usual_price, period))
    dispersions = held.noise * (chance + jnp.exp(held.mean[:, 2])) - chance
    return found.process_variances, jnp.maximum(dispersions, _LEAST_DISPERSION)
