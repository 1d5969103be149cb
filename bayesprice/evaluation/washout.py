"""Takes out the after-effect of a change of price: shoppers stock up on a cut, and wait out a rise."""

import numpy as np

from bayesprice.evaluation.calendar import periods_in
from bayesprice.evaluation.lifts import centred
from bayesprice.sales.table import Floats, Sales

_BLOCK_WEEKS = 5  # by whose end a sixteenth of a change's after-effect is left
_HALF_LIFE_WEEKS = 1.0  # of what shoppers stocked up, as the fit has it
_SOONEST_WEEKS = 4.0  # before which the after-effect cannot be told from the level
_FEWEST_TO_EXTRAPOLATE = 3  # periods; with fewer, they are so long that the first holds the after-effect


def block_length(sales: Sales) -> int:
    """Count the periods of this table that a switchback's block lasts."""
    return max(periods_in(sales, _BLOCK_WEEKS), 2)


def lasting_weights(is_seen: np.ndarray, weeks_per_period: float) -> Floats | None:
    """Weigh the periods since a change so as to give the level that lasts; or None if it is too soon.

    The first week is left out. The rest is fitted as level + a · 2^(−weeks), which holds for whatever was
    stocked up or run down before the change.

    Args:
        is_seen: whether each period since the change has sales.
        weeks_per_period: the periods' length.
    """
    weeks = np.arange(len(is_seen)) * weeks_per_period
    used, weights = is_seen & (weeks >= _HALF_LIFE_WEEKS - 1e-9), np.zeros(len(is_seen))
    if not used.any() or len(is_seen) * weeks_per_period < _SOONEST_WEEKS - 1e-9:
        return None
    fading = 0.5 ** (weeks[used] / _HALF_LIFE_WEEKS)
    spread, weights[used] = fading - fading.mean(), 1 / used.sum()
    if used.sum() >= _FEWEST_TO_EXTRAPOLATE:
        weights[used] -= fading.mean() * spread / (spread @ spread)
    return weights


def block_values(actual: Floats, usual: Floats, block: int, weeks_per_period: float) -> Floats:
    """Return each whole block's lasting level against the usual; NaN if the shop was shut for half of it.

    Args:
        actual: what was made in each period.
        usual: what the baseline suggests for each, or 0 if the shop was shut.
        block: the periods in a block.
        weeks_per_period: the periods' length.
    """
    whole = len(actual) // block * block
    actual, usual = actual[:whole].reshape(-1, block), usual[:whole].reshape(-1, block)
    found = np.full(len(actual), np.nan)
    for i, is_seen in enumerate(usual > 0):
        if is_seen.mean() > 0.5 and (weights := lasting_weights(is_seen, weeks_per_period)) is not None:
            found[i] = weights[is_seen] @ (actual[i, is_seen] / usual[i, is_seen])
    return found


def false_variance(
    actual: Floats, usual: Floats, block: int, cycle: int, weeks_per_period: float
) -> tuple[float, int]:
    """Estimate a block's variance within its cycle from an A/A test, and return its degrees of freedom too.

    Args:
        actual: what was made in each period before the test.
        usual: what the baseline suggests for each.
        block: the periods in a block. The estimate is a mean over where the first block starts.
        cycle: the blocks in a cycle.
        weeks_per_period: the periods' length.
    """
    squares, dof, shifts = 0.0, 0, range(0, block, max(block // _BLOCK_WEEKS, 1))
    for shift in shifts:
        values = block_values(actual[shift:], usual[shift:], block, weeks_per_period)
        places = np.flatnonzero(np.isfinite(values))
        errors = centred(values[places], places // cycle)
        squares, dof = squares + float(errors @ errors), dof + len(places) - len(set(places // cycle))
    return (squares / dof if dof else np.nan), dof // len(shifts)
