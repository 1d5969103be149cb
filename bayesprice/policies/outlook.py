"""What a belief says about the coming period, in the terms that policies use."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs.knowledge import margin_range
from bayesprice.policies.limits import Limits
from bayesprice.pytree import record, static
from bayesprice.search import THOROUGH, Objective, Search

# Where a user sets the range, the best price is taken to be log-uniform in it, or a little way outside.
OUTSIDE_CHANCE, OUTSIDE_FACTOR = 0.1, 3.0


@record
class Trade:
    """The terms on which a product is sold over the season."""

    cost: Array
    low: Array
    high: Array
    search: Search = static(THOROUGH)
    # Whether someone chose the range with the best price in mind. One inferred from past prices says nothing.
    range_is_evidence: bool = static(True)

    @property
    def margins(self) -> tuple[Array, Array]:
        return margin_range(self.low, self.high, self.cost)

    def chance_below(self, log_margin: Array) -> Array:
        """The prior chance that the best price's margin is below this one."""
        thinnest, widest = (jnp.log(margin) for margin in self.margins)
        width, reach = jnp.maximum(widest - thinnest, 1e-3), jnp.log(OUTSIDE_FACTOR)
        inside = jnp.clip((log_margin - thinnest) / width, 0, 1)
        under = jnp.clip((log_margin - thinnest) / reach + 1, 0, 1)
        over = jnp.clip((log_margin - widest) / reach, 0, 1)
        return (1 - OUTSIDE_CHANCE) * inside + OUTSIDE_CHANCE / 2 * (under + over)


class Scenarios(NamedTuple):
    """The whole posterior, as the two curves that weigh earning against learning."""

    share: Objective  # the expected share of the best profit that a price earns
    information: Objective  # g: charging a price removes g / (1 + g) of the doubt about the best price
    centre: Array  # a price near the peak of `share`


class Outlook(Protocol):
    """One product's coming period."""

    @property
    def trade(self) -> Trade: ...

    def expected_units(self, price: ArrayLike) -> Array:
        """At the posterior mean."""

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
