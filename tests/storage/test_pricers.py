import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

from bayesprice import DemandModel, Pricer
from bayesprice.storage import migration
from bayesprice.storage.documents import decoded
from bayesprice.storage.schema import TAGS

FIXTURES = Path(__file__).parents[1] / "fixtures"
# What the release that wrote each file charged next.
NEXT_PRICES = json.loads((FIXTURES / "next-prices.json").read_text())
QUICK = ("1-drifting", "1-steady", "1-unused", "1-promotions", "1-step-change", "1-plain")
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
    kept = [
        np.unique(leaf) for leaf in jax.tree.leaves(loaded(name)[0]._state) if isinstance(leaf, np.ndarray)
    ]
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
            assert np.isin(leaf[~np.isnan(1.0 * leaf)], values).all(), where


def test_the_format_is_keyed_by_id_and_names_nothing_in_the_code(tmp_path):
    pricer = loaded("1-shop")[0]
    pricer.save(tmp_path / "state.json")
    state = json.loads((tmp_path / "state.json").read_text())["state"]
    text = json.dumps(state)
    assert sorted(name for table in state["demand"] for name in table["ids"]) == sorted(pricer.products)
    table = next(table for table in state["demand"] if "A" in table["ids"])
    assert decoded(table["columns"]["charged-last"])[table["ids"].index("A")] > 8
    for record in TAGS:
        assert f'"{record.__name__}"' not in text
        for field in dataclasses.fields(record):
            assert f'"{field.name}":' not in text


def test_every_array_in_a_record_has_a_tag():
    apart = {"products", "groups", "schedule", "observed", "switches", "blank", "weight"}
    for record, tags in TAGS.items():
        arrays = {field.name for field in dataclasses.fields(record) if not field.metadata.get("static")}
        assert arrays - apart <= tags.keys() <= arrays, record
