"""Whole processes, side by side: first and later runs, large files, categories, stores and stock.

    python experiments/bench_recommend.py [first large categories stores stock]

Prints a Markdown table. Needs a Unix. Some rows need the real sales files in ../shared/data.
"""

import compileall
import contextlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesprice

REAL = Path(__file__).resolve().parents[2] / "shared" / "data"
WEEKS = 104
BASELINE = """
import sys, numpy as np, pandas, statsmodels.api as sm
for _, g in pandas.read_csv(sys.argv[1]).groupby("sku"):
    sm.OLS(np.log(g.units), sm.add_constant(g.price)).fit()
"""


class Timing(NamedTuple):
    seconds: float
    gigabytes: float


def timed(*arguments):
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return Timing(time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6))


def recommend(file, *flags):
    return timed("-m", "bayesprice", "recommend", file, "--margin", "40%", *flags)


def twice(file, *flags):
    return recommend(file, *flags), recommend(file, *flags)


def simulated(name, products, *, slow=False, category=0, stores=1, stock=None):
    """Log-linear demand. Slow sellers sell about two a week, and with `stock` a tenth of weeks sell out."""
    random, shape = np.random.default_rng(0), (products, stores, WEEKS)

    def each(low, high):
        return random.uniform(low, high, (products, 1, 1))

    move = random.uniform(-0.2, 0.2, (products, 1, WEEKS))
    logs = (each(0, 1.4) if slow else each(4, 7)) + each(-2.8, -1.2) * move + random.normal(0, 0.25, shape)
    if category:
        shelves = move.reshape(-1, category, 1, WEEKS)
        logs += (shelves.mean(axis=1, keepdims=True) - shelves).reshape(move.shape)
    sku, store, week = np.indices(shape)
    units = random.poisson(np.exp(logs)) if slow else np.exp(logs).round().astype(int)
    columns = {"week": np.datetime64("2024-01-01") + 7 * week, "sku": sku, "units": units}
    columns |= {"price": ((1 + move) * each(2, 80)).round(2)} | ({"store": store} if stores > 1 else {})
    if category:
        columns["category"] = sku // category
    if stock:
        shelf = np.where(random.random(shape) < 0.15, np.maximum(np.exp(logs).round(), 1), 50)
        shelf[..., -1] = stock + units[..., -1]
        columns |= {"units": np.minimum(units, shelf), "stock": np.maximum(shelf - units, 0)}
    table = {key: np.broadcast_to(values, shape).ravel() for key, values in columns.items()}
    pd.DataFrame(table).to_csv(f"{name}.csv", index=False)
    return f"{name}.csv"


def made(*arguments, **more):
    """In a process of its own, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(simulated, *arguments, **more).result()


def row(name, runs, against, theirs):
    first, later = (f"{one.seconds:.1f} s, {one.seconds / theirs.seconds:.2f}×" for one in runs)
    print(
        f"| {name} | {against}, {theirs.seconds:.1f} s | {first} | {later} | {runs[1].gigabytes:.2f} GB |",
        flush=True,
    )


def first():
    imports = "`import jax, pandas`", sorted(timed("-c", "import jax, pandas") for _ in range(5))[2]
    timed("-m", "bayesprice", "example", "--out", "shop.csv")
    row("the example, from an empty cache", twice("shop.csv"), *imports)
    for name in ("gadgets_weekly.csv", "cheese.csv", "online_retail_top30.csv") * REAL.is_dir():
        row(f"then {name}", twice(REAL / name), *imports)
    line = "-m", "bayesprice", "diagnose", "shop.csv", "--only", "Cold brew"
    row("then `diagnose` of one product", (timed(*line), timed(*line)), *imports)


def large():
    file = made("large", 10_000)
    baseline, ours = ("statsmodels", timed("-c", BASELINE, file)), twice(file)
    row("10,000 products", ours, *baseline)
    row("10,000 slow sellers", twice(made("slow", 10_000, slow=True)), *baseline)
    once = recommend(made("huge", 100_000))
    row("100,000 products, run once", (once, once), "10,000", ours[1])


def categories():
    for size in (20, 10_000):
        file = made("rivals", 10_000, category=size)
        row(
            f"10,000 products in categories of {size:,}",
            twice(file),
            "`--category none`",
            twice(file, "--category", "none")[1],
        )


def stores():
    few, many = (twice(made("chain", 100, stores=count), "--store", "store") for count in (10, 100))
    row("100 products in 100 stores", many, "10 stores", few[1])


def stock():
    file, season = made("stock", 10_000, slow=True, stock=100), ("--stock", "stock", "--sell-by", 26)
    hundred = twice(file, *season)
    row(
        "10,000 slow sellers with stock-outs and a date",
        hundred,
        "`--stock none`",
        twice(file, "--stock", "none")[1],
    )
    million = recommend(made("stock", 10_000, slow=True, stock=1_000_000), *season)
    row("the same with a million units each, run once", (million, million), "a hundred", hundred[1])


if __name__ == "__main__":
    compileall.compile_dir(Path(bayesprice.__file__).parent, quiet=1)
    parts = {part.__name__: part for part in (first, large, categories, stores, stock)}
    print("| run | beside | first | later | memory |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["BAYESPRICE_CACHE"] = str(Path(scratch) / "cache")
        for name in sys.argv[1:] or parts:
            parts[name]()
