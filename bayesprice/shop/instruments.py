"""The textbook fit with instruments: two-stage least squares."""

from dataclasses import replace

import numpy as np

from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.period import Observation
from bayesprice.messages import InputError
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.prices.exogeneity import first_stage, residuals
from bayesprice.shop.ragged import owners, totals


def second_stage(sales: Sales, rows: Observation, model: DemandModel) -> tuple[Observation, Floats]:
    """Rows on which least squares is two-stage least squares; and each product's first-stage F.

    With x̂ the first stage's fit and β the estimate, y − β (x − x̂) on x̂ has that slope, and the structural
    residuals, which give the classical standard error.
    """
    if model.regressor is None or (sales.stock is not None and np.any(sales.stock <= 0)):
        raise InputError(
            "--plain with --instrument is two-stage least squares, which needs --model log-linear or "
            "constant-elasticity, and no stock-outs. Drop --plain."
        )
    owner, count, used = owners(sales), len(sales.products), (sales.units > 0) & (sales.price > 0)
    in_logs, controls = model is BUILT_IN["constant-elasticity"], list(rows.period.regressors.T)
    regressor = np.log(np.where(used, sales.price, 1.0)) if in_logs else sales.price
    stage = first_stage(sales, regressor, controls, used)
    (logs,) = residuals(sales, [np.log(np.where(used, sales.units, 1.0))], controls, used)
    slope = totals(owner, stage.fitted * logs, count) / np.maximum(
        totals(owner, stage.fitted**2, count), 1e-300
    )
    fitted = regressor - stage.residual
    price, units = np.exp(fitted) if in_logs else fitted, sales.units * np.exp(-slope[owner] * stage.residual)
    if np.any(used & ~((price > 0) & (units > 0) & np.isfinite(units))):
        raise InputError(
            f"{sales.source}: the instruments give a price of 0 or less, or explain none. Drop --plain."
        )
    return replace(rows, price=np.where(used, price, sales.price), units=units), stage.strength
