"""Times read_sales against a bare pandas.read_csv on simulated exports, and prints a Markdown table.

    python experiments/bench_reading.py [--rows 5000000] [--repeats 3]

Each reading has a fresh process, and the two readers take turns; the table gives medians. "Call" leaves out
starting Python and importing, and "process" includes them. Exits with 1 if a call needs over 2 GB, or grows
faster than the file.
"""

import argparse
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

MAX_GB = 2.0
MAX_GROWTH = 1.3  # of the time per row, over ten times the rows
WEEKS = 104

# Each export's headers, and the simulated column under each.
EXPORTS = {
    "invoices": "InvoiceNo=order StockCode=sku Description=name Quantity=units InvoiceDate=us_time "
    "UnitPrice=price CustomerID=customer Country=country",
    "web shop": "Name=tag Financial_Status=status Created_at=zoned_time Lineitem_quantity=units "
    "Lineitem_name=name Lineitem_price=price Lineitem_sku=sku",
    "till": "Date=us_date Time=clock Item=name SKU=sku Qty=units Net_Sales=takings Transaction_ID=order",
    "four columns": "date=time sku=sku quantity=units price=price",
    "four columns, no times": "date=date sku=sku quantity=units price=price",
}
READERS = {
    "pandas": "from pandas import read_csv as read",
    # Arrow loads pandas on first use, which belongs to the process and not to the call.
    "bayesprice": "import pandas; from bayesprice.sales import read_sales as read",
}
TIMED = """
import json, resource, sys, time
start, cpu = time.perf_counter(), time.process_time()
table = read(sys.argv[1])
times = [time.perf_counter() - start, time.process_time() - cpu]
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([*times, peak / 1e9]))
"""


class Timing(NamedTuple):
    call: float
    cpu: float  # of the call, over all threads
    gigabytes: float
    process: float


def simulated_lines(rows: int) -> dict[str, Any]:
    """Two years of small orders, with best sellers, price changes, volume discounts and returns."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc

    def texts(template: str, values: Any) -> Any:
        distinct, codes = np.unique(values, return_inverse=True)
        return pa.array(map(template.format, distinct.tolist())).take(codes)

    rng, products = np.random.default_rng(0), max(rows // 1000, 1)
    opens_order = rng.random(rows) < 0.3
    order = np.cumsum(opens_order)
    orders = order[-1] + 1
    day, second = rng.integers(0, 7 * WEEKS, orders), rng.integers(8 * 3600, 22 * 3600, orders)
    seconds = np.sort(86_400 * day + second)[order]
    popularity = rng.lognormal(0, 1.2, products)
    product = rng.choice(products, rows, p=popularity / popularity.sum())
    list_price = rng.uniform(2, 60, (products, 1)) * rng.choice([0.9, 1.0, 1.1], (products, WEEKS))
    units = rng.choice([-1, 1, 2, 3, 24], rows, p=[0.01, 0.6, 0.24, 0.1, 0.05])
    price = (list_price[product, seconds // (7 * 86_400)] * np.where(units >= 24, 0.85, 1)).round(2)
    when = np.datetime64("2024-01-01T00:00:00") + seconds
    stamp = pa.array(when).cast(pa.string())
    # One name in twenty holds a comma, and so is quoted.
    names = [f"Café storage jar no. {i}" if i % 20 else f'"Tea towel no. {i}, blue"' for i in range(products)]
    status = rng.choice(["paid", "refunded", "voided"], orders, p=[0.97, 0.02, 0.01])[order]
    return {
        "order": pa.array(500_000 + order),
        "tag": texts("#{}", 1000 + order),
        "status": pa.array(np.where(opens_order, status, "")),
        "sku": texts("SKU-{:05}", product),
        "name": pa.array(names).take(product),
        "units": pa.array(units),
        "price": texts("{:.2f}", price),
        "takings": texts("${:.2f}", (price * units).round(2)),
        "time": stamp,
        "zoned_time": pc.binary_join_element_wise(stamp, "-0500", " "),
        "date": pc.utf8_slice_codeunits(stamp, 0, 10),
        "us_date": texts("{:%m/%d/%Y}", when.astype("datetime64[D]")),
        "us_time": texts("{:%m/%d/%Y %H:%M}", when.astype("datetime64[m]")),
        "clock": pc.utf8_slice_codeunits(stamp, 11, 19),
        "customer": pa.array(rng.integers(10_000, 99_999, orders)[order]),
        "country": pa.array(["United Kingdom", "France", "Germany"]).take(rng.integers(0, 3, orders)[order]),
    }


def write_exports(folder: Path, rows: int) -> None:
    import pyarrow as pa
    import pyarrow.compute as pc

    columns = simulated_lines(rows)
    for export, layout in EXPORTS.items():
        headers, names = zip(*(pair.split("=") for pair in layout.split()), strict=True)
        lines = pc.binary_join_element_wise(*(columns[name].cast(pa.string()) for name in names), ",")
        header = ",".join(headers).replace("_", " ")
        (folder / f"{export}.csv").write_bytes("\n".join([header, *lines.to_pylist(), ""]).encode())


def timed(reader: str, path: Path) -> Timing:
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", READERS[reader] + TIMED, path])
    return Timing(*json.loads(output), time.perf_counter() - start)


def compare(rows: int, repeats: int) -> dict[str, tuple[Timing, Timing]]:
    """Print a row for each export, and return the timings of pandas and of bayesprice."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        # Written elsewhere, since a child inherits its parent's peak memory.
        writer = multiprocessing.Process(target=write_exports, args=(Path(folder), rows))
        writer.start()
        writer.join()
        for export in EXPORTS:
            path = Path(folder) / f"{export}.csv"
            runs = [[timed(reader, path) for reader in READERS] for _ in range(repeats)]
            bare, ours = found[export] = tuple(
                Timing(*map(statistics.median, zip(*own, strict=True))) for own in zip(*runs, strict=True)
            )
            pairs = [(getattr(ours, kind), getattr(bare, kind)) for kind in ("call", "cpu", "process")]
            ratios = " | ".join(f"{own:.2f} / {other:.2f} = {own / other:.1f}" for own, other in pairs)
            megabytes = path.stat().st_size / 1e6
            print(f"| {export} | {rows:,} | {megabytes:.0f} | {ratios} | {ours.gigabytes:.2f} |", flush=True)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print(f"Seconds for read_sales / seconds for pandas.read_csv, on {os.cpu_count()} cores.\n")
    print("| simulated export | rows | MB | call | CPU time of the call | process | peak GB |")
    print("| --- |" + " ---: |" * 6)
    small, large = (compare(rows, args.repeats) for rows in (args.rows // 10, args.rows))
    growths = [large[export][1].call / small[export][1].call for export in EXPORTS]
    print(f"\nTen times the rows take {min(growths):.1f} to {max(growths):.1f} times as long.")
    within = all(ours.gigabytes <= MAX_GB for _, ours in large.values())
    return 0 if within and max(growths) <= 10 * MAX_GROWTH else 1


if __name__ == "__main__":
    sys.exit(main())
