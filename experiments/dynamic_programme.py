"""The Bayes-optimal policy for log-linear demand, up to its grid: the limit for every other policy.

    python experiments/dynamic_programme.py [--runs 6144] [--docs docs]

It is told σ², and that the best price is log-uniform on a given interval. With a flat prior on the intercept,
which no share of the best revenue depends on, the state is the least-squares slope, the prices' centred sum
of squares and their mean. Backward induction gives the regret still to come in each state.

Writes `auto`, the recipe and this limit, on common random numbers, into docs/league.md.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jax.tree_util import Partial
from league_tables import difference, markdown, mean_and_error, write_section
from recipe import recipe
from scipy.interpolate import CubicSpline

import bayesprice
from bayesprice.cli.runtime import use_every_core

LOW, HIGH = 0.167, 3.0
WARM_UP = 2  # periods, one at each limit
ESTIMATES, PRECISIONS, PIVOTS = 64, 16, 12  # the grid of states
PRICES, SLOPES, SHOCKS = 40, 200, 7
BEND = 0.3  # estimates are spaced evenly within about this distance of zero, and in equal ratios beyond


class Row(NamedTuple):
    best_prices: tuple[float, float]
    noise: float
    periods: int

    @property
    def market(self) -> str:
        return "log-linear:best_price={:g}..{:g},noise={:g}".format(*self.best_prices, self.noise)


ROWS = [Row((LOW, HIGH), 5, 100), Row((LOW, HIGH), 0.5, 50), Row((LOW, HIGH), 2, 200), Row((0.08, 8), 1, 100)]


class Axis(NamedTuple):
    """Evenly spaced points."""

    first: float
    last: float
    size: int
    parts: int  # into which a spline cuts each interval

    @property
    def points(self):
        return jnp.linspace(self.first, self.last, self.size)

    def place(self, value):
        """Its index among the spline's points."""
        return (value - self.first) / (self.last - self.first) * (self.size - 1) * self.parts

    def spline(self):
        """The matrix that takes values at the points to the cubic through them."""
        places = np.arange((self.size - 1) * self.parts + 1) / self.parts
        return CubicSpline(np.arange(self.size), np.eye(self.size))(places)


class Programme:
    """The regret still to come, on a grid of states, for one population of markets."""

    def __init__(self, row: Row):
        self.row = row
        cheapest, dearest = row.best_prices
        self.prices = jnp.geomspace(LOW, HIGH, PRICES)
        bests = cheapest * (dearest / cheapest) ** ((jnp.arange(SLOPES) + 0.5) / SLOPES)
        self.slopes, allowed = -1 / bests, jnp.clip(bests, LOW, HIGH)
        gaps = self.prices[:, None] - allowed
        self.regrets = 1 - self.prices[:, None] / allowed * jnp.exp(self.slopes * gaps)
        least = (HIGH - LOW) ** 2 / 2
        reach = 4 * np.sqrt(row.noise / least)
        ends = np.arcsinh(np.array([-1 / cheapest - reach, -1 / dearest + reach]) / BEND)
        self.axes = (
            Axis(*ends, ESTIMATES, parts=8),
            Axis(np.log(least), np.log(least * (row.periods + WARM_UP) / 2), PRECISIONS, parts=4),
            Axis(np.log(LOW), np.log(HIGH), PIVOTS, parts=2),
        )

    def policy(self):
        """Solves the programme, and returns it as a policy."""
        estimates, precisions = BEND * jnp.sinh(self.axes[0].points), jnp.exp(self.axes[1].points)
        states = jnp.meshgrid(estimates, precisions, jnp.exp(self.axes[2].points), indexing="ij")
        now = jnp.vectorize(self._regret_now, signature="(),()->(price)")(estimates[:, None], precisions)

        def back(later, period):
            table = self._refined(later)
            to_come = jnp.vectorize(
                lambda *state: self._regret_later(table, period, *state), signature="(),(),()->(price)"
            )
            return jnp.min(now[:, :, None] + to_come(*states), axis=-1), later

        periods = jnp.arange(1, self.row.periods + 1)
        return Partial(self._price, jax.lax.scan(back, jnp.zeros_like(states[0]), periods, reverse=True)[1])

    def _price(self, tables, situation, key):
        line, period = situation.outlook, situation.period
        later = self._refined(tables[period.astype(int) - 1])
        to_come = self._regret_later(later, period, line.slope, line.precision, line.pivot)
        return self.prices[jnp.argmin(self._regret_now(line.slope, line.precision) + to_come)]

    def _refined(self, table):
        """Most periods move the state by far less than a cell, and straight lines would misprice that."""
        return jnp.einsum("ijk,ai,bj,ck->abc", table, *(axis.spline() for axis in self.axes))

    def _posterior(self, estimate, precision):
        return jax.nn.softmax(-precision * (self.slopes - estimate) ** 2 / (2 * self.row.noise))

    def _regret_now(self, estimate, precision):
        """Each price's expected regret in this period."""
        return self.regrets @ self._posterior(estimate, precision)

    def _regret_later(self, later, period, estimate, precision, pivot):
        """Each price's expected regret over the periods after this one."""
        count, weights = period + WARM_UP - 1, self._posterior(estimate, precision)
        mean = weights @ self.slopes
        added = count / (count + 1) * (self.prices - pivot) ** 2
        gain = added / (precision + added)
        # The next estimate's first two moments are exact, and its shape is taken to be normal.
        variance = gain**2 * (weights @ (self.slopes - mean) ** 2) + self.row.noise * gain / (
            precision + added
        )
        shocks, chances = np.polynomial.hermite_e.hermegauss(SHOCKS)
        estimates = estimate + gain * (mean - estimate) + jnp.sqrt(variance) * shocks[:, None]
        state = (
            jnp.arcsinh(estimates / BEND),
            jnp.log(precision + added),
            jnp.log(pivot + (self.prices - pivot) / (count + 1)),
        )
        places = jnp.broadcast_arrays(
            *(axis.place(value) for axis, value in zip(self.axes, state, strict=True))
        )
        return chances / chances.sum() @ map_coordinates(later, places, order=1, mode="nearest")


def compared(row: Row, runs: int) -> list[str]:
    policies = {"myopic": "myopic", "paper": "look-ahead", "recipe": recipe, "auto": "auto"}
    played = bayesprice.simulate(
        row.market, {**policies, "limit": Programme(row).policy()}, runs=runs, periods=row.periods
    )
    regrets = {outcome.policy: outcome.season_regrets for outcome in played}
    ratio = regrets["auto"].mean() / regrets["limit"].mean()
    ratio_error = (regrets["auto"] - ratio * regrets["limit"]).std() / np.sqrt(runs) / regrets["limit"].mean()
    return [
        "{:g} to {:g}, {:g}, {}".format(*row.best_prices, row.noise, row.periods),
        *map(mean_and_error, regrets.values()),
        difference(regrets["auto"], regrets["recipe"]),
        f"{ratio:.3f} ± {ratio_error:.3f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=6144)
    parser.add_argument("--docs", type=Path, default=Path(__file__).parents[1] / "docs")
    arguments = parser.parse_args()
    use_every_core()
    headers = ["best price, σ², T", "myopic", "look-ahead", "recipe", "auto", "limit"]
    table = markdown(
        [*headers, "auto − recipe", "auto / limit"], [compared(row, arguments.runs) for row in ROWS]
    )
    write_section(arguments.docs / "league.md", "limit", f"{table}\n\n{arguments.runs:,} runs in each row.")


if __name__ == "__main__":
    main()
