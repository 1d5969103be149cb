"""What a `Pricer` costs a back end, in CPU time, on simulated sales. Prints a Markdown table. Needs a Unix.

    python experiments/bench_pricer.py [CHECKOUT]

CHECKOUT is a folder with another version of bayesprice, to time a warm period against.
"""

import compileall
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import bayesprice

MANY, PERIODS = 10_000, 1_000


def sold(prices, period):
    """Log-linear demand, with margins that differ enough to be learnt and agree enough to be pooled."""
    margins = np.random.default_rng(0).lognormal(np.log(6), 0.2, len(prices))
    return np.exp(6 - prices / margins + 0.3 * np.random.default_rng([1, period]).normal(size=len(prices)))


def warm(products, periods, path=None):
    """The mean seconds of a period that compiles nothing, which is any but the first."""
    pricer, seconds = bayesprice.Pricer((5.0, 20.0), None, int(products), cost=4.0), []
    for period in range(int(periods)):
        start = time.process_time()
        prices = pricer.price()
        pricer.observe(prices, sold(prices, period))
        seconds.append(time.process_time() - start)
    if path:
        pricer.save(path)
    print(np.mean(seconds[1:]))


def nightly(path):
    bayesprice.cache_compiled_code()
    pricer = bayesprice.Pricer.load(path)
    prices = np.full(len(pricer.products), 10.0)
    pricer.observe(prices, sold(prices, 99))
    pricer.price()
    pricer.save(path)


def churn():
    """Peak megabytes and the saved kilobytes, over the second and the last fifth of the periods."""
    bayesprice.cache_compiled_code()
    pricer, sizes = bayesprice.Pricer((5.0, 20.0), None, 48, cost=4.0), []
    for period in range(PERIODS):
        pricer.remove(pricer.products[:1])
        pricer.add([f"new {period:04}"], price_range=(5.0, 20.0), cost=4.0)
        prices = pricer.price()
        pricer.observe(prices, sold(prices, period), period=period)
        sizes.append(len(pricer.to_bytes()) / 1e3 if period % 5 == 0 else 0)
        if period + 1 in (2 * PERIODS // 5, PERIODS):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
                1e6 if sys.platform == "darwin" else 1e3
            )
            print(peak, max(sizes[-PERIODS // 5 :]))


def process(*arguments, checkout=None):
    """The CPU seconds of a Python process, and the numbers that it printed."""
    before, more = os.times(), {"PYTHONPATH": checkout} if checkout else {}
    output = subprocess.check_output([sys.executable, *map(str, arguments)], env=os.environ | more)
    return sum(os.times()[2:4]) - sum(before[2:4]), list(map(float, output.split()))


def row(name, ours, against, theirs, unit="s"):
    print(
        f"| {name} | {ours:.3g} {unit} | {against}, {theirs:.3g} {unit} | {ours / theirs:.2f} |", flush=True
    )


def main(folder, checkout=None):
    os.environ["BAYESPRICE_CACHE"] = str(folder / "cache")
    compileall.compile_dir(Path(bayesprice.__file__).parent, quiet=1)
    print("| | Measured | Beside | Ratio |\n" + "| --- " * 4 + "|")
    imports = np.median([process("-c", "import jax, pandas")[0] for _ in range(5)])
    for products in (MANY, 1_000):
        path = folder / f"{products}.json"
        (seconds,) = process(__file__, "warm", products, 55, path)[1]
        if products == MANY:
            name, other = f"warm `price` and `observe`, {MANY:,} products", ("`import jax, pandas`", imports)
            if checkout:
                other = "the other version", process(__file__, "warm", MANY, 7, checkout=checkout)[1][0]
            row(name, seconds, *other)
        jobs = [process(__file__, "nightly", path)[0] for _ in range(4)]
        name = f"a fresh process loads, observes, prices and saves {products:,} products"
        row(
            f"{name} ({path.stat().st_size / 1e6:.0f} MB)",
            np.median(jobs[1:]),
            "`import jax, pandas`",
            imports,
        )
    early_memory, early_size, memory, size = process(__file__, "churn")[1]
    row(
        f"memory after {PERIODS:,} periods, one of 48 products replaced in each",
        memory,
        "after 400",
        early_memory,
        "MB",
    )
    row("the saved file then", size, "after 400", early_size, "kB")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (warm, nightly, churn)}
    if sys.argv[1:2] and sys.argv[1] in jobs:
        jobs[sys.argv[1]](*sys.argv[2:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch), *sys.argv[1:])
