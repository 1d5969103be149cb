"""Reruns the study of Carvalho and Puterman (2005), and sets each of its claims beside our value.

    python experiments/paper.py [--runs 10000] [--docs docs]

Writes the figures to docs/figures/, and the tables into docs/paper.md between its marker comments.
"""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import paper_claims
import paper_figures
import paper_theorems
from paper_claims import HORIZONS, LOOK_AHEAD, RULES, Study

import bayesprice
from bayesprice.cli.runtime import use_every_core

PERIODS = 1000
BATCHES = 10  # for the standard errors of figure 5


def simulated(policy: str, runs: int, noise_guess: float = 2.5) -> tuple:
    """One rule's outcome, and each run's mean revenue up to each horizon."""
    market = f"paper:noise_guess={noise_guess}"
    outcome = bayesprice.simulate(market, policy, runs=runs, periods=PERIODS, keep_paths=True)[policy]
    by_run = {horizon: outcome.revenue_paths[:, horizon - 1].copy() for horizon in HORIZONS}
    return replace(outcome, price_paths=None, revenue_paths=None), by_run


def run_study(runs: int) -> Study:
    outcomes, revenues = {}, {}
    for place, policy in enumerate(RULES, start=1):
        print(f"Rule {place} of {len(RULES)}: {policy}", file=sys.stderr)
        outcomes[policy], revenues[policy] = simulated(policy, runs)
    doubled = {policy: simulated(policy, runs, noise_guess=10.0)[1] for policy in LOOK_AHEAD}
    batches = [
        bayesprice.simulate(
            "paper", LOOK_AHEAD[0], runs=runs // BATCHES, periods=PERIODS, seed=seed
        ).policies[0]
        for seed in range(BATCHES)
    ]
    errors, variances = (
        np.array([getattr(b, name) for b in batches]) for name in ("slope_mse", "slope_variance")
    )
    return Study(runs, outcomes, revenues, doubled, errors, variances)


def markdown(rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--docs", type=Path, default=Path(__file__).resolve().parents[1] / "docs")
    args = parser.parse_args()
    use_every_core()
    study, errors = run_study(args.runs), paper_theorems.approximation_errors()
    paper_figures.draw_all(study, args.docs / "figures")
    tables = {
        "claims": paper_claims.claims(study) + paper_theorems.claims(errors),
        "rules": paper_claims.rules(study),
        "theorems": paper_theorems.table(errors),
    }
    print(*map(markdown, tables.values()), sep="\n\n")
    page = args.docs / "paper.md"
    if page.exists():
        text = page.read_text(encoding="utf-8")
        for name, rows in tables.items():
            marked = f"<!-- {name} -->\n{markdown(rows)}\n<!-- end -->"
            text = re.sub(f"<!-- {name} -->.*?<!-- end -->", marked, text, flags=re.DOTALL)
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
