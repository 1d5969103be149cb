"""What a belief says about the next period, in the terms that policies use."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs.belief import margin_range
from bayesprice.demand.search import THOROUGH, Objective, Search
from bayesprice.policies.limits import Limits
from bayesprice.runtime.pytree import floats, record, static

# Where a user sets the range, the best price is taken to be log-uniform in it, or a little way outside.
_OUTSIDE_CHANCE, _OUTSIDE_FACTOR = 0.1, 3.0
SCENARIOS = 12
_WIDEST_SPAN = 60.0  # with no prior from the range, the steepest scenario over the flattest


@record
class Problem:
    """The pricing problem: a product's cost, and where its price can go over the season."""

    cost: Array
    low: Array
    high: Array
    search: Search = static(default=THOROUGH)
    # Whether someone chose the range with the best price in mind. One inferred from past prices says nothing.
    range_is_evidence: bool = static(default=True)

    @property
    def margins(self) -> tuple[Array, Array]:
        return margin_range(self.low, self.high, self.cost)

    def steepness_cells(self, mean: Array, reach: Array) -> tuple[Array, Array]:
        """The first edge and the width of equal cells in log steepness, where prior and data have mass.

        Steepness is how fast log demand falls with price. The best margin is its reciprocal.
        """
        thinnest, widest = self.margins
        flattest, steepest = 1 / (_OUTSIDE_FACTOR * widest), _OUTSIDE_FACTOR / thinnest
        if self.range_is_evidence:
            mean = jnp.clip(mean, flattest, steepest)
            top = jnp.minimum(mean + reach, steepest)
        else:
            mean = jnp.maximum(mean, flattest / _WIDEST_SPAN)
            # A boundless posterior would be sure of the floor, and so would never leave it.
            reach = jnp.minimum(reach, jnp.maximum(mean, steepest))
            top, flattest = mean + reach, (mean + reach) / _WIDEST_SPAN
        first = jnp.log(jnp.maximum(mean - reach, flattest))
        return first, jnp.maximum((jnp.log(top) - first) / SCENARIOS, 1e-5)

    def prior_density(self, flatter: Array, steeper: Array) -> Array:
        """What the range says: the mean prior density of log steepness in a cell, and never quite 0."""
        thinnest, widest = (jnp.log(margin) for margin in self.margins)
        width, reach = jnp.maximum(widest - thinnest, 1e-3), math.log(_OUTSIDE_FACTOR)
        lower, upper = -steeper, -flatter

        def overlap(start: Array, end: Array) -> Array:
            return jnp.clip(upper, start, end) - jnp.clip(lower, start, end)

        inside = overlap(thinnest, thinnest + width)
        outside = overlap(thinnest - reach, widest + reach) - inside
        chance = (1 - _OUTSIDE_CHANCE) * inside / width + _OUTSIDE_CHANCE / 2 * outside / reach
        return jnp.maximum(chance / jnp.maximum(upper - lower, 1e-6), 1e-9)


class Scenarios(NamedTuple):
    """The whole posterior, as the two curves that weigh earning against learning."""

    share: Objective  # the expected share of the best profit that a price earns
    information: Objective  # g: charging a price removes g / (1 + g) of the doubt about the best price
    centre: Array  # a price near the peak of `share`
    readiness: ArrayLike = 1.0  # below 1 while the noise is so little known that experiments should wait


def summed(term: Callable[..., Array], *columns: Array) -> Array:
    """Add up `term` over the scenarios in `columns`. A loop vectorises across products; a `sum` does not."""
    return jax.lax.scan(lambda total, row: (total + term(*row), None), floats(0.0), columns)[0]


class Outlook(Protocol):
    """One product's next period, as a policy may ask about it."""

    @property
    def problem(self) -> Problem: ...

    def expected_units(self, price: ArrayLike) -> Array:
        """Return the units at this price, at the posterior mean."""

    def expected_profit(self, price: ArrayLike) -> Array:
        """R(p), at the estimate that the paper's rules use: one whose best price is not above the range."""

    def best_price(self, limits: Limits) -> Array:
        """The allowed price that maximises R(p)."""

    def look_ahead(self, weight: ArrayLike) -> Callable[[Array], Array]:
        """R(p) + ½ · weight · trace(Σ(p) A), up to a positive factor and a constant."""

    def draw(self, key: Array) -> Self:
        """The outlook if a draw from the posterior were the truth."""

    def scenarios(self) -> Scenarios:
        """Quadrature over the posterior."""
