"""The names of a curve's terms that the core must tell apart. No column's name starts with a tab."""

from typing import Any

TILTING = "trend-price"  # the one term that moves the slope; the others move the level
SPARE = "\tspare"  # always 0: it pads a design, so that most files share compiled code
POOLED = "\tpooled"  # stands, in compiled code, for any pooled term that needs no special treatment

SUBSTITUTES = "\trivals"  # the index of the substitutes' prices: see `shop.substitutes`
CONVEX = "\tconvex"  # what constant elasticity adds to a log-linear curve
CONCAVE = "\tconcave"  # what a straight line adds
SHAPES = (CONVEX, CONCAVE)

_TAIL = 0.4  # of usual demand, below which a straight line goes on as an exponential, and so never reaches 0


def is_pooled(term: str) -> bool:
    """Tell whether a term's coefficient takes its prior from the whole shop, as an effect's does."""
    return term.startswith("\t") and term != SPARE


def shapes(relative_price: Any, reference_elasticity: Any, xp: Any) -> dict[str, Any]:
    """Compute each shape's log demand for a unit of elasticity, less the log-linear u = x − 1.

        convex = log x − u        concave = log(1 + e u) / e − u

    Args:
        relative_price: x, the price over the usual one. Any shape.
        reference_elasticity: e, that of the one straight line which the concave term follows exactly.
        xp: NumPy or `jax.numpy`.
    """
    move = xp.maximum(relative_price, 1e-3) - 1
    line = 1 + reference_elasticity * move
    log_line = xp.log(xp.maximum(line, _TAIL)) + xp.minimum(line / _TAIL - 1, 0.0)
    return {CONVEX: xp.log1p(move) - move, CONCAVE: log_line / reference_elasticity - move}
