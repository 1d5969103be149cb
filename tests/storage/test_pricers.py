import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

from bayesprice import DemandModel, Pricer
from bayesprice.beliefs import Observation
from bayesprice.beliefs.belief import Belief
from bayesprice.beliefs.pooling import Message
from bayesprice.pricing.live.catalogue import Setup
from bayesprice.pricing.live.clock import Clock
from bayesprice.pricing.live.learnt import Learnt
from bayesprice.pricing.live.next_period import NextPeriod
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.state import PricerState
from bayesprice.storage import migration_1 as migration
from bayesprice.storage.documents import decoded
from bayesprice.storage.schema import TAGS

FIXTURES = Path(__file__).parents[1] / "fixtures"
# What the release that wrote each file charged next.
NEXT_PRICES = json.loads((FIXTURES / "next-prices.json").read_text())
QUICK = ("1-drifting", "1-steady", "1-unused", "1-promotions", "1-step-change")
NAMES = sorted(path.stem.removeprefix("pricer-") for path in FIXTURES.glob("pricer-*.json"))


def loaded(name):
    def units(params, price, context):
        return dist.Binomial(100, logits=params["a"] + params["b"] * price)

    model = DemandModel(units, start={"a": 0.0, "b": -0.1}) if "own-model" in name else None
    return Pricer.load(FIXTURES / f"pricer-{name}.json", model=model), model


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in NAMES]
)
def test_every_released_file_gives_its_next_prices_and_learns_on(name, tmp_path):
    pricer, model = loaded(name)
    prices = pricer.price()
    if name == "1-steady":  # it prices by Thompson sampling, whose draws are now keyed by id
        np.testing.assert_allclose(prices, [5.0, 3.33, 2.0], rtol=0.3)
    elif name in ("1-plain", "1-shop", "1-shop-steady"):
        # The policy still wants the release's prices. But each of these has a move to learn that would return
        # too little, and a pricer from sales now charges the best price for the period instead.
        state = pricer._state
        coming = NextPeriod.of(state.setup, state.catalogue, state.now, {}, 0)
        np.testing.assert_allclose(coming._quick_prices, NEXT_PRICES[name], rtol=1e-9)
        np.testing.assert_allclose(prices, coming.step.decisions.myopic_price, rtol=1e-9)
        assert np.isclose(prices, NEXT_PRICES[name], rtol=1e-9).sum() == len(prices) - 1
    else:
        np.testing.assert_allclose(prices, NEXT_PRICES[name], rtol=1e-3)
    pricer.save(tmp_path / "again.json")
    again = Pricer.load(tmp_path / "again.json", model=model)
    for one in (pricer, again):
        one.observe(prices, 20, {"visitors": 80} if "visitors" in name else None)
    assert np.isfinite(pricer.price()).all()
    np.testing.assert_array_equal(again.price(), pricer.price())


@pytest.mark.parametrize("name", [name for name in NAMES if name.startswith("1-")])
def test_version_1_migrates_whole(name):
    saved = json.loads((FIXTURES / f"pricer-{name}.json").read_text())["state"]
    state = loaded(name)[0]._state
    leaves = jax.tree.leaves((state.catalogue, state.now, state.now.time(state.catalogue)))
    kept = [np.unique(leaf) for leaf in leaves if leaf.dtype.kind != "U"]
    values = np.concatenate([part.astype(float) for part in kept])
    for path, leaf in jax.tree.flatten_with_path(migration._plain(saved))[0]:
        where = jax.tree_util.keystr(path)
        # These follow from the rest; and a filter with no drift becomes the sums that it stands for.
        is_derived = any(part in where for part in ("calm", "trust", "hazard", "priors"))
        if (
            isinstance(leaf, np.ndarray)
            and not is_derived
            and not (name == "1-shop-steady" and "belief" in where)
        ):
            leaf = leaf**0.5 if where.endswith("['shared']['variance']") else leaf
            assert np.isin(leaf[~np.isnan(1.0 * leaf)], values).all(), where


def test_the_format_is_keyed_by_id_and_names_nothing_in_the_code():
    pricer = loaded("2-shop")[0]
    state = json.loads(pricer.to_bytes())["state"]
    text, tables = json.dumps(state), state["current"]["demand"]
    assert {name for table in tables for name in table["product-ids"]} >= set(pricer.products)
    table = next(table for table in tables if "A" in table["product-ids"])
    assert decoded(table["columns"]["charged-last"])[table["product-ids"].index("A")] == 10.5
    for record in (*TAGS, PricerState, Setup, Schedule, Clock):
        assert f'"{record.__name__}"' not in text
        for name in record.__annotations__:
            assert f'"{name}":' not in text


def test_every_array_in_a_record_has_a_tag():
    apart = {Learnt: {"groups"}, Belief: {"shared"}, Observation: {"weight"}, Message: {"constant"}}
    for record, tags in TAGS.items():
        fields = dataclasses.fields(record) if dataclasses.is_dataclass(record) else ()
        arrays = record.__annotations__.keys() - {one.name for one in fields if one.metadata.get("static")}
        assert tags.keys() == arrays - apart.get(record, set()), record


def test_a_reformatted_file_opens():
    """As when a database stores it as JSON."""
    data = loaded("2-blank")[0].to_bytes()
    again = json.dumps(json.loads(data), indent=1, sort_keys=True).encode()
    assert Pricer.from_bytes(again).to_bytes() == data


def test_version_2_keeps_its_periods_for_correcting():
    pricer = loaded("2-blank")[0]
    before = pricer.stock[0]
    pricer.observe({"coat": 20}, {"coat": 0}, period="2026-03-09")
    assert pricer.stock[0] == before + 3
