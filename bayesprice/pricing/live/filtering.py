"""One period's update of each product's filter, and the check that its model could have sold what it did."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from bayesprice.beliefs.belief import Belief, start, step
from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.period import Observation
from bayesprice.messages import InputError
from bayesprice.pricing.live.catalogue import Catalogue, Setup
from bayesprice.runtime.batching import Indices, map_products
from bayesprice.runtime.pytree import Leaf, record, static, take
from bayesprice.sales.table import Floats
from bayesprice.shop.groups import Group
from bayesprice.shop.observations import period_for


@record
class _Model:
    model: DemandModel = static()


def filtered(
    groups: Sequence[Group], observation: Observation, catalogue: Catalogue
) -> tuple[tuple[Group, ...], Floats]:
    """Update every belief, and return the groups with the weight that each product gave the period.

    Args:
        groups: before the period.
        observation: the period, with every product on its first axis.
        catalogue: names a product in an error.
    """
    weight, updated = np.zeros(len(catalogue.ids)), []
    for group in groups:
        model, own = group.model, _read_by(group.model, observation, group.products, catalogue)
        if not model.traits.takes_zero and model.regressor is None:
            own = replace(own, units=np.where(own.units == 0, np.nan, own.units))
        # Without censoring it has only met empty shelves, which are no evidence.
        if own.sold_out is not None and not group.belief.spec.censored:
            own = replace(own, units=np.where(own.sold_out, np.nan, own.units), sold_out=None)
        belief, weight[group.products], is_possible = map_products(_updated, group.belief, own)
        _refuse_impossible(is_possible, model, own, group.products, catalogue)
        updated.append(Group(group.products, belief))
    return tuple(updated), weight


def check(observation: Observation, catalogue: Catalogue, setup: Setup) -> None:
    """Refuse a period that `filtered` would, where there is no belief to update.

    Args:
        observation: the period, with every product on its first axis.
        catalogue: the products.
        setup: gives the model.
    """
    model = setup.model or BUILT_IN["logistic" if "visitors" in observation.period.context else "log-linear"]
    products = np.flatnonzero(~np.isnan(observation.units))
    own = _read_by(model, observation, products, catalogue)
    if model.regressor is None and products.size:
        is_possible = map_products(
            _is_possible_at_first, own, catalogue.usual[products], common=_Model(model)
        )
        _refuse_impossible(is_possible, model, own, products, catalogue)


def _read_by(
    model: DemandModel, observation: Observation, products: Indices, catalogue: Catalogue
) -> Observation:
    """These products' part of the period, with only what the model reads."""
    own = take(replace(observation, period=period_for(observation.period, model)), products)
    on_sale, visitors = ~np.isnan(own.units), own.period.context.get("visitors")
    if visitors is None:
        free = "a price of 0 is an offer only with visitors. For a product not on sale, give NaN units."
        _refuse(on_sale & (own.price == 0), lambda _: free, products, catalogue)
        return own
    missing = f"the model {model.name} needs each period's visitors: context={{'visitors': ...}}."
    _refuse(on_sale & np.isnan(visitors), lambda _: missing, products, catalogue)
    # A product that was not on sale has no visitors, and must not spread NaN.
    context = {**own.period.context, "visitors": np.nan_to_num(visitors)}
    return replace(own, period=replace(own.period, context=context))


def _refuse_impossible(
    is_possible: np.ndarray, model: DemandModel, own: Observation, products: Indices, catalogue: Catalogue
) -> None:
    def fault(place: int) -> str:
        return (
            f"the model {model.name} cannot sell {own.units[place]:g} units at {own.price[place]:g}. "
            "Check the units and the context."
        )

    _refuse(~is_possible, fault, products, catalogue)


def _refuse(where: np.ndarray, fault: Callable[[int], str], products: Indices, catalogue: Catalogue) -> None:
    for place in np.flatnonzero(where).tolist():
        raise InputError(f"{catalogue.named(products[place])}: {fault(place)}")


def _is_possible(belief: Belief, observation: Observation) -> Leaf:
    curve = belief.curve
    if curve.model.regressor is not None:
        return jnp.asarray(True)
    theta = belief.spec.prior().mean[: curve.own_size]
    support = curve.distribution(theta, observation.price, observation.period.context).support
    return ~observation.is_evidence | (observation.units <= getattr(support, "upper_bound", jnp.inf))


def _is_possible_at_first(common: _Model, observation: Observation, usual: Leaf) -> Leaf:
    return _is_possible(start(common.model, (usual, usual), example=observation), observation)


def _updated(_: None, belief: Belief, observation: Observation) -> tuple[Belief, Leaf, Leaf]:
    updated, info = step(belief, observation)
    return (
        updated,
        jnp.where(observation.is_evidence, info.site.weight, 0.0),
        _is_possible(belief, observation),
    )
