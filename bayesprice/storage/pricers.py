"""A pricer's state to bytes and back, without pickle. docs/pricer.md describes the format."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import jax
import numpy as np

from bayesprice.beliefs.belief import Belief, initial
from bayesprice.beliefs.pooling import Message, Shared
from bayesprice.beliefs.specification import Specification
from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.curve import Curve
from bayesprice.fitting.design import Design
from bayesprice.fitting.shop import Group
from bayesprice.fitting.stores import Zones
from bayesprice.history.moves import Advice
from bayesprice.history.rivals import Rivals
from bayesprice.history.tracks import Tracks
from bayesprice.messages import InputError
from bayesprice.policies.limits import Lattice
from bayesprice.policies.stock import Stock
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.shop_rules import ShopRules
from bayesprice.pricing.state import Blank, History, PricerState
from bayesprice.runtime.pytree import take
from bayesprice.storage.documents import Format, decoded, encoded
from bayesprice.storage.migration import from_version_1
from bayesprice.storage.schema import with_columns

FORMAT = Format(
    "bayesprice-pricer",
    2,
    "is damaged, or is not a saved pricer. Restore a copy, or start again with Pricer.from_sales.",
)
_ANY: Any = ...  # stands for a column in a record that is about to be filled in


def to_bytes(state: PricerState) -> bytes:
    schedule, design, blank = state.schedule, state.design, state.blank
    settings = {
        "rule": schedule.policy if isinstance(schedule.policy, str) else None,
        "step-limit": schedule.max_change,
        "season-length": schedule.horizon,
        "random-seed": schedule.seed,
        "test-moves": schedule.cautious,
        "periods-told": state.observed,
        "day-zero": design.first_day,
        "days-per-period": design.period_days,
        "covariates": design.named,
        "calendar": design.effects,
        "path-terms": design.pooled,
        "idle-terms": design.spare,
        "most-moves": state.shop_rules and state.shop_rules.max_moves,
        "promotion-columns": state.history and state.history.promotions,
        "told-each-period": list(state.assumed),
        "off-unless-told": state.switches,
        "new-products": blank
        and {"family": blank.model and _family(blank.model), "may-drift": blank.drifting},
    }
    demand = [
        {**_kind(group.belief.spec), **_table([state.products[i] for i in group.products], group.belief)}
        for group in state.groups
    ]
    return FORMAT.packed({"settings": settings, "catalogue": _table(state.products, state), "demand": demand})


def from_bytes(data: bytes, source: str, model: DemandModel | None, policy: Any) -> PricerState:
    """`model` and `policy` are the user's own, which are code and so are not in the file."""
    with FORMAT.unpacked(data, source) as (version, saved):
        saved = from_version_1(saved) if version == 1 else saved
        settings, catalogue, new = saved["settings"], saved["catalogue"], saved["settings"]["new-products"]
        if settings["rule"] is None and not callable(policy):
            raise InputError(
                "was saved with your own policy. Pass the same one: Pricer.load(path, policy=...)."
            )
        rules = (settings[tag] for tag in ("step-limit", "season-length", "random-seed", "test-moves"))
        calendar = settings["day-zero"], settings["days-per-period"]
        places, columns = {name: place for place, name in enumerate(catalogue["ids"])}, catalogue["columns"]
        lattice, in_doubt = (
            Lattice(_ANY, _ANY) if "price-step" in columns else None,
            columns.get("needs-test"),
        )
        state = PricerState(
            products=tuple(catalogue["ids"]),
            groups=tuple(
                Group(np.array([places[name] for name in table["ids"]]), _belief(table, model))
                for table in saved["demand"]
            ),
            constraints=Constraints(
                _ANY,
                _ANY,
                _ANY,
                _ANY,
                _ANY,
                lattice,
                in_doubt and _ANY,
                _ANY,
                Stock(_ANY, _ANY, _ANY) if "inventory-units" in columns else None,
            ),
            design=Design(
                _ANY,
                _ANY,
                _ANY,
                _ANY,
                *calendar,
                tuple(settings["covariates"]),
                tuple(settings["calendar"]),
                tuple(settings["path-terms"]),
                settings["idle-terms"],
            ),
            schedule=Schedule(settings["rule"] or policy, *rules),
            observed=settings["periods-told"],
            time=_ANY,
            gap=_ANY,
            assumed=dict.fromkeys(settings["told-each-period"], _ANY),
            switches=tuple(settings["off-unless-told"]),
            blank=new and Blank(new["family"] and _model(new["family"], model), new["may-drift"]),
            shown=_ANY,
            history=_history(settings["promotion-columns"], "advised-to" in columns),
            rivals=Rivals(*[_ANY] * len(fields(Rivals))) if "rivalry-group" in columns else None,
            zones=Zones(_ANY, _ANY, Message(_ANY, _ANY, None)) if "chain-item" in columns else None,
            shop_rules=ShopRules(_ANY, _ANY, _ANY, _ANY, settings["most-moves"])
            if "rule-id" in columns
            else None,
        )
        return with_columns(state, _reader(catalogue))


def _history(promotions: list[str] | None, has_advised: bool) -> History | None:
    if promotions is None:
        return None
    advice = Advice(_ANY, _ANY, _ANY) if has_advised else None
    return History(Tracks(*[_ANY] * len(fields(Tracks))), _ANY, _ANY, advice, tuple(promotions))


def _table(ids: Sequence[str], item: Any) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    with_columns(item, lambda tag, value: columns.setdefault(tag, encoded(value)))
    return {"ids": ids, "columns": columns}


def _reader(table: dict[str, Any]) -> Callable[[str, Any], np.ndarray]:
    def read(tag: str, like: Any) -> np.ndarray:
        column = decoded(table["columns"][tag])
        if column.shape != (len(table["ids"]), *getattr(like, "shape", column.shape[1:])):
            raise ValueError(f"the column {tag} has the wrong shape")
        return column

    return read


def _family(model: DemandModel) -> dict[str, Any]:
    return {"name": model.name, "built-in": model.is_built_in, "parameters": list(model.start)}


def _model(family: dict[str, Any], own: DemandModel | None) -> DemandModel:
    if family["built-in"]:
        return BUILT_IN[family["name"]]
    if own is None or list(own.start) != family["parameters"]:
        raise InputError(
            f"was saved with your own model {family['name']!r}, whose parameters are "
            f"{', '.join(family['parameters'])}. Pass the same one: Pricer.load(path, model=...)."
        )
    return own


def _kind(spec: Specification) -> dict[str, Any]:
    return {
        "family": _family(spec.curve.model),
        "covariates": spec.curve.terms,
        "closed-form": spec.curve.conjugate,
        "may-drift": spec.drifting,
        "textbook": spec.plain,
        "may-sell-out": spec.censored,
        "given": spec.context,
    }


def _belief(table: dict[str, Any], own: DemandModel | None) -> Belief:
    """The specification says which filter it is, and so which columns to expect."""
    read = _reader(table)
    curve = Curve(
        _ANY, _ANY, _ANY, _model(table["family"], own), tuple(table["covariates"]), table["closed-form"]
    )
    curve = replace(curve, straight=_ANY if "line-elasticity" in table["columns"] else None)
    kind = table["may-drift"], table["textbook"], table["may-sell-out"], tuple(table["given"])
    spec = with_columns(Specification(curve, _ANY, _ANY, _ANY, _ANY, _ANY, _ANY, *kind), read)
    with jax.enable_x64(True):
        blank = jax.eval_shape(initial, take(spec, 0))
    shared = Shared(_ANY, _ANY, _ANY, _ANY) if "pooled-m" in table["columns"] else None
    return with_columns(replace(blank, shared=shared), read)
