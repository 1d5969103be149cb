"""What a column that is not in use might change."""

import numpy as np

from bayesprice.sales.groups import mean
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.covariates import Regressor
from bayesprice.sales.meaning.influences import is_named_like_one
from bayesprice.sales.periods.merging import Periods

# Standard errors by which sales must move with a column: with a telling name, and with any other.
LIKELY, UNMISTAKABLE = 2.0, 4.0
MOST_HINTS = 3
WORTH_TELLING = 0.1  # a change of elasticity


def hint_at_regressors(
    periods: Periods, doubtful: list[Regressor], used: list[Regressor], products: int, log: Log
) -> None:
    """Judged by least squares on log units, within products. It is rough, and only decides what to say."""
    sold = (periods.numbers["units"] > 0) & (periods.numbers["price"] > 0)
    if not doubtful or not sold.any():
        return
    product = periods.product[sold]

    def centred(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(values - mean(product, values, products)[product])

    def series(regressor: Regressor) -> list[np.ndarray]:
        columns = (periods.covariates[name][sold] for name in regressor.series)
        return [centred(np.nan_to_num(values) if regressor.is_switch else values) for values in columns]

    units, price = (centred(np.log(periods.numbers[role][sold])) for role in ("units", "price"))

    def fit(columns: list[np.ndarray]) -> tuple[float, float]:
        """The elasticity, and the sum of squares left."""
        design = np.column_stack([price, *columns])
        weights = np.linalg.lstsq(design, units)[0]
        return float(weights[0]), float(np.sum((units - design @ weights) ** 2))

    known = [values for regressor in used for values in series(regressor)]
    without, unexplained = fit(known)
    found = []
    for regressor in doubtful:
        allowed, left = fit(known + series(regressor))
        freedom = len(units) - len(np.unique(product)) - len(known) - len(regressor.series) - 1
        strength = (unexplained - left) * freedom / len(regressor.series) / max(left, 1e-12)
        # Any figure may move with sales. It misleads only if it moves with the price as well.
        matters = (
            regressor.is_switch or is_named_like_one(regressor) or abs(allowed - without) >= WORTH_TELLING
        )
        if matters and strength > (LIKELY if is_named_like_one(regressor) else UNMISTAKABLE) ** 2:
            found.append((strength, regressor.column, allowed))
    for _, name, allowed in sorted(found, reverse=True)[:MOST_HINTS]:
        change = "sharpen the forecast"
        if abs(allowed - without) >= WORTH_TELLING:
            change = f"move a rough elasticity from {without:z.1f} to {allowed:z.1f}"
        log.note(
            "unused-covariate",
            f"Sales move with {name!r}, which is not in use. If it is a promotion or another cause, allowing "
            f"for it would {change}: give --covariate {name!r}.",
        )
