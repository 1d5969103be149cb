"""Whole processes, second runs, side by side: `recommend` against an import and a statsmodels loop.

Prints a Markdown table. Needs a Unix. The gadgets rows need the real sales files in ../shared/data.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesprice

GADGETS = Path(__file__).resolve().parents[2] / "shared" / "data" / "gadgets_weekly.csv"
BASELINE = """
import sys, numpy as np, pandas, statsmodels.api as sm
for _, g in pandas.read_csv(sys.argv[1]).groupby("sku"):
    sm.OLS(np.log(g.units), sm.add_constant(g.price)).fit()
"""


def timed(*arguments):
    """Seconds and peak gigabytes of one Python process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def repeated(*arguments, runs=1):
    """The first run's seconds, then the median seconds and gigabytes of later ones."""
    return timed(*arguments)[0], *np.median([timed(*arguments) for _ in range(runs)], axis=0)


def recommend(file, *flags, runs=1):
    return repeated("-m", "bayesprice", "recommend", file, "--margin", "40%", *flags, runs=runs)


def simulated(path, products, longest=104):
    """Products with 104 weeks each, except that the first has `longest`."""
    random = np.random.default_rng(0)
    lengths = np.append(longest, np.full(products - 1, 104))
    sku, ago = np.repeat(np.arange(products), lengths), np.concatenate([np.arange(n)[::-1] for n in lengths])
    relative = random.uniform(0.8, 1.2, len(sku))
    logs = random.uniform(4, 7, products)[sku] + random.normal(-2, 0.5, products)[sku] * (relative - 1)
    clock = {"week": np.datetime64("2025-12-01") - 7 * ago} if longest == 104 else {}
    price, units = relative * random.uniform(2, 80, products)[sku], np.exp(random.normal(logs, 0.25))
    pd.DataFrame({**clock, "sku": sku, "price": price.round(2), "units": units.round()}).to_csv(
        path, index=False
    )
    return path


def row(name, ours, against, theirs):
    first, seconds, memory = ours
    own = f"{first:.1f} s | {seconds:.2f} s | {memory:.2f} GB"
    print(f"| {name} | {own} | {against}, {theirs[1]:.2f} s | {seconds / theirs[1]:.2f} |", flush=True)


def main(folder):
    os.environ["BAYESPRICE_CACHE"] = str(folder / "cache")
    compileall.compile_dir(Path(bayesprice.__file__).parent, quiet=1)
    print("| `recommend` on | First run | Later runs | Memory | Beside | Ratio |\n" + "| --- " * 6 + "|")
    if GADGETS.exists():
        imports = repeated("-c", "import jax, pandas", runs=5)
        row("gadgets_weekly.csv", recommend(GADGETS, runs=5), "`import jax, pandas`", imports)
        row("the same, `--plain`", recommend(GADGETS, "--plain", runs=5), "`import jax, pandas`", imports)
    large = simulated(folder / "large.csv", 10_000)
    baseline, ours = repeated("-c", BASELINE, large), recommend(large)
    row("10,000 products × 104 weeks", ours, "statsmodels", baseline)
    row("the same, `--plain`", recommend(large, "--plain"), "statsmodels", baseline)
    row(
        "1,000 products × 104 weeks",
        recommend(simulated(folder / "small.csv", 1_000)),
        "10,000 products",
        ours,
    )
    even, uneven = (recommend(simulated(folder / f"{n}.csv", 10_000, n)) for n in (105, 20_000))
    row("10,000 products, one with 20,000 periods", uneven, "without it", even)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
