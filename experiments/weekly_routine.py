"""Plays `recommend` week by week on simulated shops, with and without a journal, and prints a table.

    python experiments/weekly_routine.py [SHOP ...] [--runs 3] [--weeks 26] [--journal yes|no|both]

A SHOP is a name below, or a SPEC such as shop:deals=0.3. Figures are means over the runs, in percent of the
lasting profit at the seller's own regular prices.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bayesprice
from bayesprice.cli.runtime import cache_compiled_code
from bayesprice.simulation.habits import find_habits, is_shop_spec
from bayesprice.simulation.shop import SimulatedShop

SHOPS = {
    "no deals": "shop:deals=0,stockpiling=0",
    "straight demand": "shop:deals=0,stockpiling=0,curve=straight",
    "deals": "shop",
    "prices follow demand": "shop:deals=0,stockpiling=0,reaction=0.3,swing=0.2",
    "inflation": "shop:deals=0,stockpiling=0,inflation=0.1",
    "too cheap": "shop:underpricing=0.15,mispricing=0.08",
    "already right": "shop:mispricing=0.02",
    "half followed": "shop:followed=0.5",
    "all at once": "shop:reaction=0.2,swing=0.15,inflation=0.05,curve=straight",
}
HEADERS = (
    "shop",
    "journal",
    "season",
    "possible",
    "first week",
    "promised (90% interval)",
    "intervals that held",
)


class Score(NamedTuple):
    season: float
    possible: float
    first: float  # what the first week's advice really gains
    promised: float
    low: float
    high: float


def play(shop, weeks, **flags):
    def gain(real_prices):
        return 100 * (shop.lasting_profit(real_prices).sum() / shop.lasting_profit(shop.regular).sum() - 1)

    gains, opening = [], None
    for left in range(weeks, 0, -1):
        advice = bayesprice.recommend(shop.sales(), cost="cost", horizon=left, **flags)
        rows, level = advice.to_frame().set_index("product").loc[shop.products], shop.price_level
        prices = rows.price.fillna(rows.regular_price).to_numpy()
        if opening is None:
            whole = advice.to_dict()
            promise = np.array([whole[key] for key in ("gain", "gain_low", "gain_high")], float)
            opening = gain(prices / level), *(100 * promise / (rows.expected_profit.sum() - promise[0]))
        gains.append(gain(shop.follow(prices)[0] / level))
    return Score(np.mean(gains), gain(shop.best), *opening)


def row(name, has_journal, scores):
    mean = Score(*np.mean(scores, axis=0))
    error = np.std([one.season for one in scores], ddof=1) / len(scores) ** 0.5 if len(scores) > 1 else None
    held = sum(one.low <= one.first <= one.high for one in scores)
    return (
        name,
        "yes" if has_journal else "no",
        f"{mean.season:+z.1f}" + ("" if error is None else f" ± {error:.1f}"),
        f"{mean.possible:+z.1f}",
        f"{mean.first:+z.1f}",
        f"{mean.promised:+z.1f} ({mean.low:+z.1f} to {mean.high:+z.1f})",
        f"{held} of {len(scores)}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("shops", nargs="*", default=list(SHOPS), metavar="SHOP", help=", ".join(SHOPS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--weeks", type=int, default=26)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--journal", choices=("yes", "no", "both"), default="both")
    parser.add_argument("--model")
    parser.add_argument("--drift")
    given = parser.parse_args()
    if unknown := [name for name in given.shops if name not in SHOPS and not is_shop_spec(name)]:
        parser.error(f"no shop is called {unknown[0]!r}")
    if min(given.runs, given.weeks) < 1:
        parser.error("--runs and --weeks must be at least 1")
    cache_compiled_code()

    def show(cells):
        print("|", " | ".join(cells), "|", flush=True)

    show(HEADERS)
    show(["---"] * len(HEADERS))
    for name in given.shops:
        habits = find_habits(SHOPS.get(name, name))
        for has_journal in {"yes": [True], "no": [False], "both": [True, False]}[given.journal]:
            scores = []
            for run in range(given.runs):
                with tempfile.TemporaryDirectory() as folder:
                    journal = Path(folder) / "prices.journal" if has_journal else None
                    shop = SimulatedShop(habits, given.seed, run)
                    scores.append(
                        play(shop, given.weeks, journal=journal, model=given.model, drift=given.drift)
                    )
            show(row(name, has_journal, scores))


if __name__ == "__main__":
    main()
