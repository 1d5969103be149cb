"""A pricer's state to bytes and back, without pickle. docs/pricer.md describes the format."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesprice.beliefs.belief import Belief, initial
from bayesprice.beliefs.pooling import Message, Shared
from bayesprice.beliefs.specification import Specification
from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.curve import Curve
from bayesprice.messages import InputError
from bayesprice.policies.limits import Lattice
from bayesprice.pricing.live.catalogue import Catalogue, Recount, Setup
from bayesprice.pricing.live.clock import Clock, Stamp
from bayesprice.pricing.live.learnt import Learnt, Seen, Tally, Told
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.state import PricerState
from bayesprice.runtime.pytree import take
from bayesprice.shop.design import Design
from bayesprice.shop.prices.advice import Advice
from bayesprice.shop.prices.tracks import Tracks
from bayesprice.shop.state import Group
from bayesprice.shop.stores import Zones
from bayesprice.storage.documents import Format, decoded, encoded
from bayesprice.storage.migration import from_version_1
from bayesprice.storage.schema import TAGS, with_columns

FORMAT = Format(
    "bayesprice-pricer",
    2,
    "is damaged, or is not a saved pricer. Restore a copy, or start again with Pricer.from_sales.",
)
_ANY: Any = ...  # stands for a column in a record that is about to be filled in
Columns = dict[str, Any]


def to_bytes(state: PricerState) -> bytes:
    setup, schedule, ids = state.setup, state.setup.schedule, state.catalogue.ids
    settings = {
        "rule": schedule.policy if isinstance(schedule.policy, str) else None,
        "step-limit": schedule.max_change,
        "season-length": schedule.horizon,
        "random-seed": schedule.seed,
        "test-moves": schedule.cautious,
        "demand-family": setup.model and _family(setup.model),
        "may-drift": setup.drifting,
        "textbook": setup.plain,
        "time-zero": setup.first_time,
        "promotion-columns": setup.promotions,
        "min-price-over-cost": setup.markup,
        "most-moves": setup.max_moves,
    }
    return FORMAT.packed(
        {
            "settings": settings,
            "product-table": _columns(state.catalogue),
            "current": _saved(state.now, ids),
            "checkpoint": _saved(state.base, ids) if state.told else None,
            "inputs": [{"label": told.stamp, "columns": _columns(told)} for told in state.told],
            "readings": [_columns(seen) for seen in state.log],
            "asked": state.advice and _columns(state.advice),
        }
    )


def from_bytes(data: bytes, source: str, model: DemandModel | None, policy: Any) -> PricerState:
    """`model` and `policy` are the user's own, which are code and so are not in the file."""
    with FORMAT.unpacked(data, source) as (version, saved):
        saved = from_version_1(saved) if version == 1 else saved
        settings, catalogue = saved["settings"], _catalogue(saved["product-table"])
        if settings["rule"] is None and not callable(policy):
            raise InputError(
                "was saved with your own policy. Pass the same one: Pricer.load(path, policy=...)."
            )
        rules = (settings[tag] for tag in ("step-limit", "season-length", "random-seed", "test-moves"))
        setup = Setup(
            Schedule(settings["rule"] or policy, *rules),
            settings["demand-family"] and _model(settings["demand-family"], model),
            settings["may-drift"],
            settings["textbook"],
            settings["time-zero"],
            tuple(settings["promotion-columns"]),
            settings["min-price-over-cost"],
            settings["most-moves"],
        )
        count, now = len(catalogue.ids), _learnt(saved["current"], catalogue.ids, model)
        return PricerState(
            setup,
            catalogue,
            _learnt(saved["checkpoint"], catalogue.ids, model) if saved["checkpoint"] else now,
            tuple(_told(one["columns"], _stamp(one["label"]), count) for one in saved["inputs"]),
            now,
            tuple(
                _filled(_form(Seen, values=_named(Seen, "values", one)), one, count)
                for one in saved["readings"]
            ),
            saved["asked"] and _filled(_form(Advice), saved["asked"], count),
        )


def _saved(learnt: Learnt, ids: np.ndarray) -> dict[str, Any]:
    design, clock = learnt.design, learnt.clock
    return {
        "periods-passed": clock.passed,
        "label": clock.stamp,
        "unlabelled": clock.since,
        "label-distances": clock.spacings,
        "day-zero": design.first_day,
        "days-per-period": design.period_days,
        "covariates": design.named,
        "calendar": design.effects,
        "path-terms": design.pooled,
        "idle-terms": design.spare,
        "off-unless-told": learnt.switches,
        "columns": _columns(learnt),
        "demand": [
            {
                **_kind(group.belief.spec),
                "product-ids": ids[group.products].tolist(),
                "columns": _columns(group.belief),
            }
            for group in learnt.groups
        ],
    }


def _catalogue(columns: Columns) -> Catalogue:
    form = _form(
        Catalogue,
        recount=_form(Recount),
        lattice=_form(Lattice) if "price-step" in columns else None,
        zones=_form(Zones, between=Message(_ANY, _ANY, None)) if "chain-item" in columns else None,
        fixed_prior=_form(Shared) if "pooled-m" in columns else None,
    )
    return _filled(form, columns, len(decoded(columns["id"])))


def _learnt(saved: dict[str, Any], ids: Sequence[str] | np.ndarray, model: DemandModel | None) -> Learnt:
    places, columns = {name: place for place, name in enumerate(np.asarray(ids).tolist())}, saved["columns"]
    terms = {"named": "covariates", "effects": "calendar", "pooled": "path-terms"}
    form = _form(
        Learnt,
        groups=tuple(
            Group(np.array([places[name] for name in table["product-ids"]]), _belief(table, model))
            for table in saved["demand"]
        ),
        design=_form(
            Design,
            first_day=saved["day-zero"],
            period_days=saved["days-per-period"],
            spare=saved["idle-terms"],
            **{name: tuple(saved[tag]) for name, tag in terms.items()},
        ),
        assumed=_named(Learnt, "assumed", columns),
        tally=_form(Tally, stock=_form(Recount)),
        tracks=_form(Tracks) if "path-charged" in columns else None,
        switches=tuple(saved["off-unless-told"]),
        clock=Clock(
            saved["periods-passed"],
            _stamp(saved["label"]),
            saved["unlabelled"],
            tuple(saved["label-distances"]),
        ),
    )
    return _filled(form, columns, len(ids))


def _told(columns: Columns, stamp: Stamp | None, count: int) -> Told:
    advice = _form(Advice) if "advised-to" in columns else None
    form = _form(
        Told, context=_named(Told, "context", columns), recount=_form(Recount), advice=advice, stamp=stamp
    )
    return _filled(form, columns, count)


def _stamp(label: list[Any] | None) -> Stamp | None:
    return None if label is None else Stamp(*label)


def _form(record: Any, **known: Any) -> Any:
    """A record whose other fields are columns."""
    return record(**dict.fromkeys(TAGS[record], _ANY) | known)


def _named(record: type, field: str, columns: Columns) -> dict[str, Any]:
    """The form of a field that is a dict."""
    start = TAGS[record][field]
    return {tag.removeprefix(start): _ANY for tag in columns if tag.startswith(start)}


def _columns(item: Any) -> Columns:
    columns: Columns = {}
    with_columns(item, lambda tag, value: columns.setdefault(tag, encoded(value)))
    return columns


def _filled(form: Any, columns: Columns, count: int) -> Any:
    def read(tag: str, like: Any) -> np.ndarray:
        column = decoded(columns[tag])
        if column.shape != (count, *getattr(like, "shape", column.shape[1:])):
            raise ValueError(f"the column {tag} has the wrong shape")
        return column

    return with_columns(form, read)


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
        "demand-family": _family(spec.curve.model),
        "covariates": spec.curve.terms,
        "closed-form": spec.curve.conjugate,
        "may-drift": spec.drifting,
        "textbook": spec.plain,
        "may-sell-out": spec.censored,
        "given": spec.context,
    }


def _belief(table: dict[str, Any], own: DemandModel | None) -> Belief:
    """The specification says which filter it is, and so which columns to expect."""
    columns, count = table["columns"], len(table["product-ids"])
    curve = Curve(
        _ANY,
        _ANY,
        _ANY,
        _model(table["demand-family"], own),
        tuple(table["covariates"]),
        table["closed-form"],
    )
    curve = replace(curve, reference_elasticity=_ANY if "line-elasticity" in columns else None)
    kind = table["may-drift"], table["textbook"], table["may-sell-out"], tuple(table["given"])
    spec = _filled(Specification(curve, _ANY, _ANY, _ANY, _ANY, _ANY, _ANY, *kind), columns, count)
    with jax.enable_x64(True):
        return _filled(jax.eval_shape(initial, take(spec, 0)), columns, count)
