"""Markets given by numbers, any of which may be drawn anew for each run."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs import conjugate, knowledge
from bayesprice.demand import DemandModel
from bayesprice.demand.constant_elasticity import CONSTANT_ELASTICITY
from bayesprice.demand.curve import bind
from bayesprice.demand.logistic import LOGISTIC
from bayesprice.demand.period import Observation, Period
from bayesprice.pytree import floats, record, select, static
from bayesprice.simulation.market import Seller
from bayesprice.simulation.randomness import Stream
from bayesprice.simulation.shop import Shop

# One value, or the ends of an interval.
Number = ArrayLike | tuple[ArrayLike, ArrayLike]


@record
class Population:
    """A market whose seller has seen two periods, one at the ceiling and one at the floor."""

    numbers: dict[str, Number]
    model: DemandModel = static()
    seller_model: DemandModel = static()
    seller_drifts: bool = static(default=False)
    change: str | None = static(default=None)  # "drifting" or "step-change"

    @property
    def moves(self) -> bool:
        return self.change is not None

    @property
    def needs_float64(self) -> bool:
        return self.seller_drifts or self.seller_model.regressor is None or self.model.regressor is None

    def open(self, stream: Stream) -> tuple[Shop, Seller]:
        shop = self.shop(stream)
        return shop, self._warmed_up(self._newcomer(shop), shop, stream)

    def moved(self, shop: Shop, stream: Stream, period: Array, periods: int) -> Shop:
        if self.change == "step-change":
            params = select(period == periods // 2 + 1, self.shop(stream, draw=1).params, shop.params)
            return replace(shop, params=params)
        level, tilt = (
            self._drawn(name, stream, 0) * stream.normal(f"{name} step", period)
            for name in ("level_drift", "slope_drift")
        )
        intercept, slope = shop.params["intercept"] + level, shop.params["slope"] * jnp.exp(tilt)
        return replace(shop, params={**shop.params, "intercept": intercept, "slope": slope})

    def _drawn(self, name: str, stream: Stream, draw: int) -> Array:
        number = self.numbers[name]
        if not isinstance(number, tuple):
            return floats(number)
        low, high, share = floats(number[0]), floats(number[1]), stream.uniform(f"market {name}", draw)
        return low * (high / low) ** share if name == "best_price" else low + (high - low) * share

    def shop(self, stream: Stream, draw: int = 0) -> Shop:
        """One run's truth. Another `draw` gives other demand, on the same terms."""
        low, high, cost = (self._drawn(name, stream, 0) for name in ("min_price", "max_price", "cost"))
        drawn = {name: self._drawn(name, stream, draw) for name in self.numbers}
        if "best_price" in drawn and "best_price" not in self.model.start:
            drawn["slope"] = _slope_for(self.model, drawn["best_price"], drawn["intercept"], cost)
        context = {name: drawn[name] for name in self.model.traits.reads if name in drawn}
        return Shop({name: drawn[name] for name in self.model.start}, context, low, high, cost, self.model)

    def _newcomer(self, shop: Shop) -> Seller:
        context = {
            name: floats(jnp.nan) if name == "visitors" else value
            for name, value in shop.context.items()
            if name in self.seller_model.traits.reads
        }
        example = Observation(shop.high, floats(1.0), Period(context={k: shop.context[k] for k in context}))
        known = knowledge.start(
            self.seller_model, (shop.low, shop.high), shop.cost, drifting=self.seller_drifts, example=example
        )
        return Seller(known, Period(context=context))

    def _warmed_up(self, seller: Seller, shop: Shop, stream: Stream) -> Seller:
        def warm_up(seller: Seller, period: Array) -> tuple[Seller, None]:
            return seller.having_charged(
                jnp.where(period < 0, shop.high, shop.low), shop, stream, period
            ), None

        return jax.lax.scan(warm_up, seller, jnp.array([-1, 0]))[0]


@record
class PaperMarket(Population):
    """The paper's seller: least squares, a guess of σ² until there are residuals, and a free first price."""

    def _newcomer(self, shop: Shop) -> Seller:
        guess = (
            floats(self.numbers["noise_guess"]) if "noise_guess" in self.numbers else shop.params["noise"] / 2
        )
        belief = conjugate.flat_prior(1, guess)
        return Seller(
            knowledge.Knowledge(bind(self.seller_model, 1.0), belief, knowledge.empty_ledger()), Period()
        )

    def _warmed_up(self, seller: Seller, shop: Shop, stream: Stream) -> Seller:
        seller = super()._warmed_up(seller, shop, stream)
        ledger = replace(seller.knowledge.ledger, last_price=floats(0.0))
        return replace(seller, knowledge=replace(seller.knowledge, ledger=ledger))


def _slope_for(model: DemandModel, best_price: Array, intercept: Array, cost: Array) -> Array:
    """The slope at which this price is the best one."""
    margin = best_price - cost
    if model is CONSTANT_ELASTICITY:
        return -best_price / margin
    if model is not LOGISTIC:
        return -1 / margin
    # With -slope · margin = 1 + exp(x), x is the log odds of a purchase, and the root of a convex function.
    ratio = best_price / margin

    def newton(_: int, x: Array) -> Array:
        return x - (x + ratio * (1 + jnp.exp(x)) - intercept) / (1 + ratio * jnp.exp(x))

    return (
        -(1 + jnp.exp(jax.lax.fori_loop(0, 12, newton, jnp.log1p(jnp.abs(intercept)) + 0 * ratio))) / margin
    )
