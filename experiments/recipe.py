"""A simple policy with no constant to tune, as a user would write it: the yardstick that `auto` must beat.

It serves log-linear demand with no step limit, and values one period's lesson at half of what it could save.
"""

import jax
import jax.numpy as jnp

SLOPES = 48
PRICES = 48
OUTSIDE_CHANCE, OUTSIDE_FACTOR = 0.1, 3.0


def recipe(situation, key):
    """Maximise m(p) + ½ · periods left · L · g / (1 + g), on fixed grids of slopes and prices."""
    line, limits = situation.outlook, situation.limits
    cost, count = line.problem.cost, situation.ledger.count
    thinnest, widest = limits.low - cost, limits.high - cost

    # The best margin is log-uniform in the range, with a tenth of its mass outside.
    outside = OUTSIDE_FACTOR ** ((jnp.arange(SLOPES // 6) + 0.5) / (SLOPES // 6))
    inside = thinnest * (widest / thinnest) ** ((jnp.arange(SLOPES) + 0.5) / SLOPES)
    margins = jnp.concatenate([inside, thinnest / outside, widest * outside])
    is_inside = jnp.arange(margins.size) < SLOPES
    prior = jnp.where(is_inside, (1 - OUTSIDE_CHANCE) / SLOPES, OUTSIDE_CHANCE / (2 * outside.size))

    # The seller's noise · dof is the least residual sum of squares plus 0.5.
    slopes = -1 / margins
    squares = line.noise * line.dof + line.precision * (slopes - line.slope) ** 2
    weights = jax.nn.softmax(jnp.log(prior) - count / 2 * jnp.log(squares))

    def revenue(margin, slope):
        return margin * jnp.exp(slope * margin)

    prices = jnp.geomspace(limits.low, limits.high, PRICES)
    shares = revenue(prices[:, None] - cost, slopes) / revenue(jnp.clip(margins, thinnest, widest), slopes)
    share = shares @ weights
    variance = weights @ (slopes - weights @ slopes) ** 2
    gain = variance * count / (count + 1) * (prices - line.pivot) ** 2 / (weights @ squares / count)
    return prices[jnp.argmax(share + situation.remaining / 2 * (1 - share.max()) * gain / (1 + gain))]
