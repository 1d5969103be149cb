import codecs
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayesprice
from bayesprice.sales import read_sales
from bayesprice.sales.output import csv_bytes
from tests.helpers import by_product, weekly
from tests.sales.shops import assert_table, clean, sales, totals


def run(*words, **environment):
    line = [sys.executable, "-m", "bayesprice", *map(str, words)]
    return subprocess.run(line, capture_output=True, env=os.environ | environment)


def test_the_reading_is_written_out_and_reads_back(tmp_path):
    lines, files = sales(0), [tmp_path / name for name in ("a.csv", "b.csv", "periods.csv")]
    export = clean(lines).assign(promo=lines.cut > 0)
    export[:500].to_csv(files[0], index=False)
    export[500:].to_csv(files[1], index=False)
    assert run("read", *files[:2], "--tax", "20%", "--out", files[2]).returncode == 0
    assert files[2].read_bytes().startswith(codecs.BOM_UTF8 + b"product,date,price,units")
    again = read_sales(files[2])
    assert_table(again, totals(lines))
    assert (again.tax.tolist(), list(again.covariates)) == ([0.2] * 3, ["promo"])
    assert run("read", files[2], "--format", "csv").stdout.startswith(b"product,")
    assert run("read", *files[:2], "--out", files[1]).returncode == 2


def test_the_reading_shows_products_periods_and_reasons():
    lines = clean(sales(0))
    lines.loc[::50, "product"] = "Tip"
    result = bayesprice.read(lines)
    assert "Tip" in repr(result)
    assert by_product(result)["Tip"]["last_price"] is None
    assert by_product(result)["Tip"]["notes"][0]["code"] == "not-priced"
    assert bayesprice.read(lines, only="Cup").to_frame()["product"].tolist() == ["Cup"] * 16


def test_help_survives_a_windows_code_page():
    assert run("diagnose", "--help", PYTHONIOENCODING="cp1252").returncode == 0


def test_advice_is_in_shelf_prices_and_profit_leaves_tax_out():
    net = weekly(elasticity=-3).assign(price=lambda frame: frame.price.round(1))
    flags = {"plain": True, "policy": "myopic", "price_step": 0}
    shelf = net.assign(price=1.25 * net.price)
    for cost in ({"cost": 6}, {"margin": 0.4}):
        (bare,) = bayesprice.recommend(net, **flags, **cost).to_dict()["products"]
        (taxed,) = bayesprice.recommend(shelf, tax="25%", **flags, **cost).to_dict()["products"]
        assert taxed["price"] == pytest.approx(1.25 * bare["price"])
        for key in ("cost", "expected_profit", "expected_gain"):
            np.testing.assert_allclose(taxed[key], bare[key], rtol=1e-6)


def test_ids_that_look_like_formulas_read_back(read):
    ids = ["+1 free", "-5 off", "=A1", "@home", "a;-b", "it's"]
    frame = bayesprice.read(pd.DataFrame({"sku": ids, "name": ids, "price": 2, "units": 3})).to_frame()
    again = read(csv_bytes(frame))
    assert (again.products, again.names) == (ids, ids)
