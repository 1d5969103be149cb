"""Plays `recommend` week by week on the population of simulated shops, and prints the scores as CSV.

    python experiments/weekly_routine.py [--runs 24] [--weeks 26] [--seed 0] [--no-journal]

`bayesprice simulate --market shops` plays a `Pricer` on the same shops. The summary goes to standard error.
"""

import argparse
import csv
import sys
import tempfile
from pathlib import Path

import bayesprice
from bayesprice.api.simulate_weekly import read_advice
from bayesprice.simulation.random_shops import population
from bayesprice.simulation.routine import WEEKS, Score, play, summarise


def score(shop, weeks, has_journal):
    """Play one shop's season, with a journal of its own or with none."""
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder) / "prices.journal" if has_journal else None

        def adviser(sales, weeks_left, **costs):
            return read_advice(bayesprice.recommend(sales, horizon=weeks_left, journal=journal, **costs))

        return play(shop, adviser, weeks).score


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=24)
    parser.add_argument("--weeks", type=int, default=WEEKS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-journal", action="store_true")
    given = parser.parse_args()
    if min(given.runs, given.weeks) < 1 or given.seed < 0:
        parser.error("--runs and --weeks must be at least 1, and --seed at least 0")
    bayesprice.cache_compiled_code()
    table, scores = csv.writer(sys.stdout, lineterminator="\n"), []
    table.writerow(["shop", *Score._fields])
    for index, shop in enumerate(population(given.seed, given.runs)):
        scores.append(score(shop, given.weeks, not given.no_journal))
        table.writerow([index, *("" if figure is None else f"{figure:z.2f}" for figure in scores[-1])])
        sys.stdout.flush()
    for name, figure in summarise(scores)._asdict().items():
        print(f"{name}: {'-' if figure is None else f'{figure:z.1f}%'}", file=sys.stderr)


if __name__ == "__main__":
    main()
