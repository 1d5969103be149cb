"""Markets given by numbers, any of which may be drawn anew for each run."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs.belief import initial, start
from bayesprice.demand import DemandModel
from bayesprice.demand.constant_elasticity import CONSTANT_ELASTICITY
from bayesprice.demand.curve import bind
from bayesprice.demand.logistic import LOGISTIC
from bayesprice.demand.period import Observation, Period
from bayesprice.demand.search import newton
from bayesprice.runtime.pytree import floats, record, select, static
from bayesprice.simulation.market import Seller
from bayesprice.simulation.randomness import Stream
from bayesprice.simulation.truth import Truth

# One value, or the ends of an interval.
Number = ArrayLike | tuple[ArrayLike, ArrayLike]


@record
class Population:
    """A market whose seller has seen a period at the ceiling and one at the floor; with stock, none."""

    numbers: dict[str, Number]
    model: DemandModel = static()
    seller_model: DemandModel = static()
    seller_drifts: bool = static(default=False)
    change: str | None = static(default=None)  # "drifting" or "step-change"
    stock: int | None = static(default=None)
    has_small_counts: bool = static(default=False)  # whose likelihood keeps its digits in float32

    @property
    def moves(self) -> bool:
        return self.change is not None

    @property
    def needs_float64(self) -> bool:
        is_closed_form = self.seller_model.regressor is not None and self.model.regressor is not None
        return self.seller_drifts or not (is_closed_form or self.has_small_counts)

    def open(self, stream: Stream) -> tuple[Truth, Seller]:
        truth = self.truth(stream)
        seller = self._newcomer(truth)
        return truth, seller if self.stock else self._warmed_up(seller, truth, stream)

    def moved(self, truth: Truth, stream: Stream, period: Array, periods: int) -> Truth:
        if self.change == "step-change":
            params = select(period == periods // 2 + 1, self.truth(stream, draw=1).params, truth.params)
            return replace(truth, params=params)
        level, tilt = (
            self._drawn(name, stream, 0) * stream.normal(f"{name} step", period)
            for name in ("level_drift", "slope_drift")
        )
        intercept, slope = truth.params["intercept"] + level, truth.params["slope"] * jnp.exp(tilt)
        return replace(truth, params={**truth.params, "intercept": intercept, "slope": slope})

    def _drawn(self, name: str, stream: Stream, draw: int) -> Array:
        number = self.numbers[name]
        if not isinstance(number, tuple):
            return floats(number)
        low, high, share = floats(number[0]), floats(number[1]), stream.uniform(f"market {name}", draw)
        return low * (high / low) ** share if name in ("best_price", "size") else low + (high - low) * share

    def truth(self, stream: Stream, draw: int = 0) -> Truth:
        """One run's truth. Another `draw` gives other demand, on the same terms."""
        low, high, cost = (self._drawn(name, stream, 0) for name in ("min_price", "max_price", "cost"))
        drawn = {name: self._drawn(name, stream, draw) for name in self.numbers}
        if self.stock:
            drawn["intercept"] = jnp.log(drawn["size"]) + drawn["best_price"] / (drawn["best_price"] - cost)
        if "best_price" in drawn and "best_price" not in self.model.start:
            drawn["slope"] = _slope_for(self.model, drawn["best_price"], drawn["intercept"], cost)
        context = {name: drawn[name] for name in self.model.traits.reads if name in drawn}
        params = {name: drawn[name] for name in self.model.start}
        return Truth(params, context, low, high, cost, self.model, stock=self.stock)

    def _newcomer(self, truth: Truth) -> Seller:
        context = {
            name: floats(jnp.nan) if name == "visitors" else value
            for name, value in truth.context.items()
            if name in self.seller_model.traits.reads
        }
        example = Observation(truth.high, floats(1.0), Period(context={k: truth.context[k] for k in context}))
        example = replace(example, sold_out=False if self.stock else None)
        known = start(
            self.seller_model,
            (truth.low, truth.high),
            truth.cost,
            drifting=self.seller_drifts,
            example=example,
        )
        return Seller(known, Period(context=context))

    def _warmed_up(self, seller: Seller, truth: Truth, stream: Stream) -> Seller:
        def warm_up(seller: Seller, period: Array) -> tuple[Seller, None]:
            return seller.having_charged(
                jnp.where(period < 0, truth.high, truth.low), truth, stream, period
            ), None

        return jax.lax.scan(warm_up, seller, jnp.array([-1, 0]))[0]


@record
class PaperMarket(Population):
    """The paper's seller: least squares, a guess of σ² until there are residuals, and a free first price."""

    def _newcomer(self, truth: Truth) -> Seller:
        guess = (
            floats(self.numbers["noise_guess"])
            if "noise_guess" in self.numbers
            else truth.params["noise"] / 2
        )
        spec = super()._newcomer(truth).belief.spec
        return Seller(
            initial(replace(spec, curve=bind(self.seller_model, 1.0), noise_guess=guess, plain=True)),
            Period(),
        )

    def _warmed_up(self, seller: Seller, truth: Truth, stream: Stream) -> Seller:
        seller = super()._warmed_up(seller, truth, stream)
        ledger = replace(seller.belief.ledger, last_price=floats(0.0))
        return replace(seller, belief=replace(seller.belief, ledger=ledger))


def _slope_for(model: DemandModel, best_price: Array, intercept: Array, cost: Array) -> Array:
    """The slope at which this price is the best one."""
    margin = best_price - cost
    if model is CONSTANT_ELASTICITY:
        return -best_price / margin
    if model is not LOGISTIC:
        return -1 / margin
    # With -slope · margin = 1 + exp(x), x is the log odds of a purchase, and the root of a convex function.
    ratio = best_price / margin

    guess = jnp.log1p(jnp.abs(intercept)) + 0 * ratio
    log_odds = newton(lambda x: x + ratio * (1 + jnp.exp(x)) - intercept, guess, [jnp.inf] * 12)
    return -(1 + jnp.exp(log_odds)) / margin
