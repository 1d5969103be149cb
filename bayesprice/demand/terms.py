"""Covariates that bayesprice makes itself, from the path of prices. No column's name starts with a tab."""

from typing import Any

TILTING = "trend-price"  # the one term that moves the slope; the others move the level

DEAL = "\tdeal"  # 1 in a period on deal
CARRY_OVER = "\tcarry-over"  # log price less that of recent periods, which fades once a price has lasted
ADVISED = "\tadvised"  # the part of the relative price that came from our advice, but not by chance
RANDOM = "\trandom"  # the part that came by chance, or from an instrument
SUBSTITUTES = "\trivals"  # the index of rivals' prices: see `history.rivals`
SUBSTITUTE_DEALS = "\trival-deals"  # the share of the category's takings that rivals have on deal
CONVEX = "\tconvex"  # what constant elasticity adds to a log-linear curve
CONCAVE = "\tconcave"  # what a straight line adds

SHAPES = (CONVEX, CONCAVE)
# The terms whose coefficients are pooled over a shop, in the order in which a curve holds them.
POOLED = (DEAL, CARRY_OVER, ADVISED, RANDOM, SUBSTITUTES, SUBSTITUTE_DEALS, *SHAPES)

_TAIL = 0.2  # of usual demand, below which a straight line goes on as an exponential, and so never reaches 0


def shapes(relative_price: Any, reference_elasticity: Any, xp: Any) -> dict[str, Any]:
    """Each shape's log demand for a unit of elasticity, less the log-linear u = x − 1. `xp` is a NumPy.

    convex = log x − u        concave = log(1 + e u) / e − u

    e is `reference_elasticity`: the elasticity of the one straight line that the concave term follows exactly.
    """
    move = xp.maximum(relative_price, 1e-3) - 1
    line = 1 + reference_elasticity * move
    log_line = xp.log(xp.maximum(line, _TAIL)) + xp.minimum(line / _TAIL - 1, 0.0)
    return {CONVEX: xp.log1p(move) - move, CONCAVE: log_line / reference_elasticity - move}
