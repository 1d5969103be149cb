"""Times read_sales against a bare pandas.read_csv on simulated files, each in a process of its own.

    python experiments/bench_reading.py [--rows 5000000] [--repeats 2]

Exits with 1 if reading transactions takes over 3 times as long as pandas, needs over 2 GB, or grows
faster than the file.
"""

import argparse
import json
import multiprocessing
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

MAX_RATIO = 3.0
MAX_GB = 2.0
MAX_GROWTH = 1.3  # of the time per row, over ten times the rows

TIMED = """
import json, resource, sys, time
import pandas
from bayesprice.sales import read_sales
read = {"pandas": pandas.read_csv, "bayesprice": read_sales}[sys.argv[1]]
start = time.perf_counter()
read(sys.argv[2])
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([seconds, peak / 1e9]))
"""


def write_transactions(path: Path, rows: int, timed: bool) -> None:
    """Two years of a shop with weekly price changes, volume discounts and returns."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    products = max(rows // 1000, 1)
    seconds = np.sort(rng.integers(0, 728 * 86_400, rows))
    product = rng.integers(0, products, rows)
    list_price = rng.uniform(2, 60, (products, 1)) * rng.choice([0.9, 1.0, 1.1], (products, 104))
    quantity = rng.choice([-1, 1, 2, 3, 24], rows, p=[0.01, 0.6, 0.24, 0.1, 0.05])
    price = list_price[product, seconds // (7 * 86_400)] * np.where(quantity >= 24, 0.85, 1)
    when = np.datetime64("2024-01-01T00:00:00") + seconds
    columns = {
        "date": when if timed else when.astype("datetime64[D]"),
        "sku": pd.Categorical.from_codes(product, [f"SKU-{i:05}" for i in range(products)]),
        "quantity": quantity,
        "price": price.round(2),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def write_weeks(path: Path, products: int) -> None:
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    rows = 104 * products
    columns = {
        "week": np.tile(pd.date_range("2024-01-01", periods=104, freq="7D"), products),
        "sku": np.repeat([f"SKU-{i:05}" for i in range(products)], 104),
        "price": rng.uniform(2, 60, rows).round(2),
        "units": rng.poisson(40, rows),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def compare(label: str, write: Callable[..., None], sizes: tuple, repeats: int) -> tuple[float, float, float]:
    """The best time, its ratio to that of pandas, and the peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales.csv"
        # Written elsewhere, since a child inherits its parent's peak memory.
        writer = multiprocessing.Process(target=write, args=(path, *sizes))
        writer.start()
        writer.join()
        runs: dict[str, list[list[float]]] = {"pandas": [], "bayesprice": []}
        for _ in range(repeats):
            for reader, results in runs.items():
                results.append(
                    json.loads(subprocess.check_output([sys.executable, "-c", TIMED, reader, path]))
                )
    (bare, _), (seconds, gigabytes) = min(runs["pandas"]), min(runs["bayesprice"])
    print(
        f"{label:<42}{bare:>8.2f} s{seconds:>10.2f} s{seconds / bare:>7.2f}{gigabytes:>7.2f} GB", flush=True
    )
    return seconds, seconds / bare, gigabytes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=2)
    args = parser.parse_args()
    print(f"{'simulated file':<42}{'pandas':>10}{'read_sales':>12}{'ratio':>7}{'memory':>10}")
    compare("10,000 products x 104 weeks", write_weeks, (10_000,), args.repeats)
    small, large, dated = (
        compare(f"{rows:,} sales, {kind}", write_transactions, (rows, kind == "with times"), args.repeats)
        for rows, kind in (
            (args.rows // 10, "with times"),
            (args.rows, "with times"),
            (args.rows, "dates only"),
        )
    )
    growth = large[0] / small[0] / 10
    print(f"Ten times the rows take {10 * growth:.1f} times as long.")
    within = all(ratio <= MAX_RATIO and gigabytes <= MAX_GB for _, ratio, gigabytes in (large, dated))
    return 0 if within and growth <= MAX_GROWTH else 1


if __name__ == "__main__":
    sys.exit(main())
