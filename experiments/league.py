"""The league table: every policy on each population, with every rival's constants tuned for that cell.

    python experiments/league.py [--scale 1] [--docs docs] [--keep FOLDER]

Writes the tables into docs/league.md. `--scale` multiplies the numbers of runs. `--keep` saves results in a
folder and reuses those that are there, so that a stopped run can go on.
"""

import argparse
import json
import re
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from league_bandits import RULES, bandit_regrets
from league_tables import difference, markdown, mean_and_error, worst, write_section

import bayesprice
from bayesprice.cli.runtime import use_every_core
from bayesprice.simulation import find_market

TUNED = ("look-ahead", "cvp", "cils", "epsilon", "softmax", "design", "fixed")
RIVALS = ("myopic", "thompson", "cvp", "cils", "look-ahead")
PAPER_RULE = "look-ahead, Tc = T"
# Runs for the table and for each trial of tuning. Markets that need float64 are much slower.
RUNS, SLOW_RUNS, BANDIT_RUNS = (10240, 2048), (2048, 256), 100
STEP = 0.25
# A step limit that never binds, so that a rival's free and limited cells share their compiled code.
BOUNDLESS = 1e6


class Cell(NamedTuple):
    label: str
    market: str
    periods: int
    limited: bool = False
    model: str | None = None

    @property
    def title(self) -> str:
        return f"{self.label}, T = {self.periods}{', 25% steps' * self.limited}"


class Standing(NamedTuple):
    """One cell's tuned SPECs, and each policy's regret by run."""

    specs: dict[str, str]
    regrets: dict[str, np.ndarray]


def crossed(label: str, market: str) -> list[Cell]:
    return [Cell(label, market, periods, limited) for periods in (20, 100) for limited in (False, True)]


CURVED = "constant-elasticity:best_price=2.5..7,noise=0.25"
TABLES = {
    "log-linear": crossed("σ² = 5", "log-linear:best_price=0.167..3,noise=5"),
    "more-log-linear": [
        Cell("σ² = 0.5", "log-linear:best_price=0.167..3,noise=0.5", 50),
        Cell("σ² = 2", "log-linear:best_price=0.167..3,noise=2", 200),
        Cell("beyond the range", "log-linear:best_price=0.08..8,noise=1", 100),
        Cell("the paper's market", "paper", 100),
    ],
    "logistic": crossed("logistic", "logistic:best_price=2..12,intercept=-1..3,visitors=30"),
    "poisson": crossed("Poisson", "poisson:best_price=0.167..3,intercept=2..4"),
    "wrong-curve": [
        Cell("constant elasticity", CURVED, 100, limited, "log-linear") for limited in (False, True)
    ],
}


def complete(standing: Standing, cell: Cell, scale: int) -> None:
    """Play the policies that the standing lacks."""
    is_slow = find_market(cell.market, cell.model).needs_float64
    runs, trial_runs = SLOW_RUNS if is_slow else RUNS
    step = STEP if cell.limited else BOUNDLESS
    season = {"periods": cell.periods, "model": cell.model, "max_change": f"{100 * step}%"}
    starts = {name: name for name in (*TUNED, "thompson", "random")} | {
        "auto": "auto" if cell.limited else "auto:max_change=none",
        "look-ahead": f"look-ahead:tc={cell.periods}",
        PAPER_RULE: f"look-ahead:tc={cell.periods}",
        "fixed": "fixed:price=2.5",
        "myopic": "cils:kappa=0",  # the same prices, from code that is compiled already
    }
    for name, spec in starts.items():
        if name in standing.regrets:
            continue
        if name in TUNED:
            spec = standing.specs[name] = bayesprice.tune(
                cell.market, spec, runs=scale * trial_runs, **season
            ).policy
        played = bayesprice.simulate(cell.market, spec, runs=scale * runs, **season)
        standing.regrets[name] = played[spec].season_regrets
    for name in RULES.keys() - standing.regrets.keys():
        size = (scale * BANDIT_RUNS, cell.periods, step)
        standing.regrets[name] = bandit_regrets(RULES[name], cell.market, cell.model, *size)


def standing_in(cell: Cell, scale: int, folder: Path | None) -> Standing:
    print(cell.title, file=sys.stderr)
    standing = Standing({}, {})
    file = folder and folder / f"{re.sub(r'[^a-z0-9]+', '-', cell.title.lower())}-x{scale}.json"
    if file and file.exists():
        specs, regrets = json.loads(file.read_text())
        standing = Standing(specs, {name: np.array(values) for name, values in regrets.items()})
    complete(standing, cell, scale)
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(standing, default=np.ndarray.tolist))
    return standing


def regret_table(cells: dict[Cell, Standing]) -> str:
    """Policies by cells, best first, with each cell's winner in bold."""

    def entry(name: str, regrets: dict[str, np.ndarray]) -> str:
        mark = "**" * (name == min(regrets, key=lambda each: regrets[each].mean()))
        return f"{mark}{mean_and_error(regrets[name])}{mark} ({worst(regrets[name]):.0f})"

    columns = [
        {name: got for name, got in each.regrets.items() if name not in RULES} for each in cells.values()
    ]
    names = sorted(columns[0], key=lambda name: sum(regrets[name].mean() for regrets in columns))
    rows = [[name, *(entry(name, regrets) for regrets in columns)] for name in names]
    rows.append(["runs", *(f"{regrets['auto'].size:,}" for regrets in columns)])
    return markdown(["policy", *(cell.title for cell in cells)], rows)


def paired_table(cells: dict[Cell, Standing], policy: str, rivals: tuple[str, ...]) -> str:
    rows = [
        [cell.title, *(difference(each.regrets[policy], each.regrets[rival]) for rival in rivals)]
        for cell, each in cells.items()
    ]
    return markdown(["cell", *(f"less {rival}" for rival in rivals)], rows)


def bandit_table(cells: dict[Cell, Standing]) -> str:
    """The package's agents play far fewer runs, so `auto` is cut to the same ones."""

    def row(regrets: dict[str, np.ndarray]) -> list[str]:
        bandits = [regrets[name] for name in RULES]
        auto = regrets["auto"][: bandits[0].size]
        figures = [f"{mean_and_error(each)} ({worst(each):.0f})" for each in (auto, *bandits)]
        return [*figures, *(difference(auto, each) for each in bandits)]

    names = [name.split()[-1] for name in RULES]
    rows = [[cell.title, *row(each.regrets)] for cell, each in cells.items()]
    return markdown(["cell", "auto", *names, *(f"auto less {name}" for name in names)], rows)


def constants_table(cells: dict[Cell, Standing]) -> str:
    def constants(spec: str) -> str:
        return spec.partition(":")[2].removeprefix("k0=0,").replace(",", ", ")

    rows = [[cell.title, *(constants(each.specs[name]) for name in TUNED)] for cell, each in cells.items()]
    return markdown(["cell", *TUNED], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scale", type=int, default=1)
    parser.add_argument("--docs", type=Path, default=Path(__file__).parents[1] / "docs")
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    use_every_core()
    page, everything = arguments.docs / "league.md", {}
    for name, cells in TABLES.items():
        standings = {cell: standing_in(cell, arguments.scale, arguments.keep) for cell in cells}
        write_section(page, name, regret_table(standings))
        everything |= standings
    general = {cell: everything[cell] for cell in TABLES["logistic"] + TABLES["poisson"]}
    write_section(page, "auto-paired", paired_table(everything, "auto", RIVALS))
    write_section(page, "look-ahead-paired", paired_table(general, PAPER_RULE, ("myopic", "thompson")))
    write_section(page, "bandits", bandit_table(everything))
    write_section(page, "constants", constants_table(everything))


if __name__ == "__main__":
    main()
