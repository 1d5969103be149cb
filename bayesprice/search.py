"""The one price optimiser: a geometric grid finds the peaks, and safeguarded Newton steps polish them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bayesprice.pytree import floats, select

Objective = Callable[[Array], Array]


class Search(NamedTuple):
    """How hard to look: grid prices, Newton steps from each start, and local peaks to start from."""

    candidates: int
    steps: int
    peaks: int
    unrolled: bool = False  # as straight-line code: faster for a small objective, slow to compile for a large


THOROUGH = Search(candidates=48, steps=8, peaks=3)
QUICK = Search(candidates=9, steps=3, peaks=1)


def maximise(objective: Objective, low: ArrayLike, high: ArrayLike, search: Search = THOROUGH) -> Array:
    """The price in [low, high] at which a twice differentiable objective is highest.

    >>> round(float(maximise(lambda price: price * jnp.exp(-2 * price), 0.1, 3.0)), 4)
    0.5
    """
    prices = peaks(objective, low, high, search)
    return prices[0] if search.peaks == 1 else best_of(objective, prices)


def peaks(objective: Objective, low: ArrayLike, high: ArrayLike, search: Search) -> Float[Array, " peak"]:
    """Polished local maxima. The global one is among them."""
    grid = price_grid(low, high, search.candidates)
    if search.peaks == 1:
        return _polish(objective, *_highest_bracket(objective, grid, search), search=search)[None]
    starts = _starts(_values(objective, grid), search.peaks)
    below, above = jnp.maximum(starts - 1, 0), jnp.minimum(starts + 1, search.candidates - 1)
    polished = jax.vmap(lambda *bracket: _polish(objective, *bracket, search=search))(
        grid[below], grid[starts], grid[above]
    )
    return jnp.append(polished, grid[starts[0]])


def best_of(objective: Objective, prices: Float[Array, " price"]) -> Array:
    """The best of a few prices."""
    return prices[jnp.argmax(_values(objective, prices))]


def price_grid(low: ArrayLike, high: ArrayLike, size: int) -> Float[Array, " price"]:
    """Prices in equal ratios from low to high, both exactly."""
    low, high = floats(low), floats(high)
    floor = jnp.maximum(low, 1e-6 * high)
    share = jnp.linspace(0.0, 1.0, size)
    grid = floor * jnp.exp(share * jnp.log(high / floor))
    return jnp.where(share == 0, low, jnp.where(share == 1, high, jnp.clip(grid, low, high)))


def derivatives(objective: Objective, at: Array) -> tuple[Array, Array]:
    """First and second derivative, in forward mode."""
    one = jnp.ones_like(at)
    return jax.jvp(lambda x: jax.jvp(objective, (x,), (one,))[1], (at,), (one,))


def _values(objective: Objective, prices: Array) -> Array:
    values = jax.vmap(objective)(prices)
    return jnp.where(jnp.isnan(values), -jnp.inf, values)


def _highest_bracket(objective: Objective, grid: Array, search: Search) -> tuple[Array, Array, Array]:
    """The best grid price between its neighbours. One price at a time, so that `vmap` vectorises well."""

    def compare(best: tuple[Array, Array], price: Array) -> tuple[tuple[Array, Array], None]:
        value = objective(price)
        return select(value > best[0], (value, price), best), None

    start = jax.lax.scan(compare, (floats(-jnp.inf), grid[0]), grid, unroll=search.unrolled)[0][1]
    ratio = grid[-1] / grid[-2]
    # A grid from zero has no ratio at its first step.
    below = jnp.where(start <= grid[1], grid[0], start / ratio)
    return below, start, jnp.clip(start * ratio, grid[1], grid[-1])


def _starts(values: Array, count: int) -> Array:
    """The highest local maxima, then the best one's neighbours: a narrow dip can split one peak in two."""
    padded = jnp.pad(values, 1, constant_values=-jnp.inf)
    heights = jnp.where((values >= padded[:-2]) & (values >= padded[2:]), values, -jnp.inf)
    starts = []
    for _ in range(count):
        starts.append(jnp.argmax(heights))
        heights = jnp.where(jnp.arange(values.size) == starts[-1], -jnp.inf, heights)
    return jnp.clip(jnp.stack([*starts, starts[0] - 1, starts[0] + 1]), 0, values.size - 1)


def _polish(objective: Objective, below: Array, start: Array, above: Array, *, search: Search) -> Array:
    """Newton's method inside a shrinking bracket, which is halved where Newton would leave it."""

    def step(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        below, price, above = bracket
        slope, curvature = derivatives(objective, price)
        below, above = jnp.where(slope > 0, price, below), jnp.where(slope < 0, price, above)
        newton = price - slope / jnp.where(curvature < 0, curvature, -1.0)
        usable = (curvature < 0) & (newton >= below) & (newton <= above)
        return below, jnp.where(usable, newton, (below + above) / 2), above

    return jax.lax.fori_loop(0, search.steps, step, (below, start, above), unroll=search.unrolled)[1]
