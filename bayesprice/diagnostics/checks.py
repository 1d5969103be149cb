"""Every check of one product, and the choice of products."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesprice.diagnostics import comparison, predictive, repricing
from bayesprice.diagnostics.agreement import Agreement, compare
from bayesprice.diagnostics.arviz_compat import inference_data
from bayesprice.diagnostics.case import LONGEST_WALK, Case
from bayesprice.diagnostics.lasting import completed
from bayesprice.diagnostics.quantities import Quantities, quantities
from bayesprice.diagnostics.sampling import MOST_DRAWS, Sample, sample
from bayesprice.diagnostics.targets import fitted_targets
from bayesprice.pricing.problem import PricingProblem
from bayesprice.shop.ragged import owners, totals
from bayesprice.shop.state import ShopState

CHOICE = "the two that took the most money, and the one that sold least, where approximations are weakest"
_FEW = 3


@dataclass(frozen=True)
class Checks:
    """What the checks found for one product."""

    case: Case
    sample: Sample
    quantities: Quantities
    agreement: Agreement
    replicas: predictive.Replicas
    adequacy: predictive.Adequacy
    prices: tuple[float, float]  # from the fast posterior, and from MCMC's
    scores: list[comparison.Score]

    @property
    def periods(self) -> np.ndarray:
        """Their dates; with none, their places in the product's history."""
        sales, rows = self.case.shop.sales, self.case.rows
        return rows - sales.offsets[self.case.product] if sales.date is None else sales.date[rows]

    def to_arviz(self) -> Any:
        sales, rows, offsets = self.case.shop.sales, self.case.rows, self.sample.draws.offsets
        # NetCDF takes a slash for a group.
        posterior = {name.replace("/", "_"): draws for name, draws in self.quantities.draws.items()}
        walks = {}
        if offsets is not None:
            walks = {
                "level_offset": offsets[:, :, : len(rows), 0],
                "elasticity_offset": offsets[:, :, : len(rows), 1],
            }
        known = {
            "price": sales.price[rows],
            "trust": self.case.shop.weights[rows],
            "sold_out": self.case.sold_out,
        }
        groups = {
            "posterior": posterior | walks,
            "sample_stats": {"diverging": self.sample.diverging, "n_steps": self.sample.steps},
            "log_likelihood": {"units": self.replicas.log_likelihood},
            "posterior_predictive": {"units": self.replicas.units},
            "observed_data": {"units": sales.units[rows]},
            "constant_data": known,
        }
        periods = self.periods if sales.date is None else self.periods.astype("datetime64[ns]")
        return inference_data(
            groups, {"period": periods}, {name: ["period"] for name in ("units", *known, *walks)}
        )


def few_products(shop: ShopState) -> np.ndarray:
    """Return all of a small shop's products, or else those that `CHOICE` describes."""
    sales, count = shop.sales, len(shop.sales.products)
    usable = np.flatnonzero(totals(owners(sales), shop.weights > 0, count))
    if count <= _FEW or not usable.size:
        return np.arange(min(count, _FEW))
    money, units = (
        totals(owners(sales), values, count) for values in (sales.price * sales.units, sales.units)
    )
    ranked = usable[np.argsort(-money[usable], kind="stable")]
    leaders, others = ranked[: _FEW - 1], ranked[_FEW - 1 :]
    return np.append(leaders, others[np.argsort(units[others], kind="stable")[:1]])


def check(
    problem: PricingProblem, case: Case, length: int, with_candidates: bool, advance: Callable[[float], None]
) -> Checks:
    """Run every check of one product.

    Args:
        problem: the shop's pricing problem.
        case: the product.
        length: the periods that its history is filled up to.
        with_candidates: whether to compare its model with others.
        advance: is told each share of the work that is done.
    """
    random = np.random.default_rng([problem.schedule.seed, case.product])
    models = comparison.candidates(case)
    models = (
        models if with_candidates and len(models) > 1 and len(case.rows) >= predictive.FEWEST_PERIODS else []
    )
    share = 1 / (len(models) + 2)

    targets, chances = fitted_targets(case, length)
    drawn = sample(targets, chances, MOST_DRAWS if length <= LONGEST_WALK else MOST_DRAWS // 4, random)
    states: Any = completed(np.asarray(drawn.draws.state), case.belief, case.posterior, case.whole, random)
    lasting = drawn.draws._replace(state=states)
    found = quantities(case, lasting)
    agreement = compare(found, drawn.diverging.mean())
    advance(share)
    replicas, prices = (
        predictive.replicas(case, targets[0], drawn, random),
        repricing.prices(problem, case, lasting),
    )
    advance(share)
    as_counts, left_out = any(model.traits.discrete for model in models), []
    for model in models:
        left_out.append((model.name, *comparison.left_out(case, model, length, as_counts, random)))
        advance(share)
    scores = comparison.ranked(left_out) if left_out else []
    return Checks(
        case, drawn, found, agreement, replicas, predictive.adequacy(case, replicas), prices, scores
    )
