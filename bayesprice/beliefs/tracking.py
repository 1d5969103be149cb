"""The belief for demand that moves: drift, step changes and outliers together, for any model."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs import changes, drift, outages
from bayesprice.beliefs.belief import Posterior
from bayesprice.beliefs.contest import Contest
from bayesprice.beliefs.laplace import Laplace
from bayesprice.beliefs.linalg import inner
from bayesprice.beliefs.reading import read, row_at
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation, Period
from bayesprice.pytree import all_finite, floats, record, select, take

_UNSEEN_SHARE = 0.05  # of step changes, which turn the curve about the going price
_RECENT = 10.0  # periods that make up the going price
_SETTLING = 6  # periods in which every filter follows the exact refit, while linearising is unsafe


@record
class Tracking:
    """A bank of drifting filters, watched by a rival for step changes."""

    bank: drift.Bank
    rival: changes.Rival
    calm: Array  # each filter's σ² just before the change that the rival believes in
    hazard: Array
    slope_spread: Array  # how far the elasticity may jump
    before: Posterior  # the belief just before the latest step change
    since_change: Array  # periods from that change to the latest period; -1 if there was none
    count: Array
    trust: Array  # the weight that the latest period got: 1, or less for an outlier
    recent_price: Array
    # A step change that left sales alone at the going price shows only when the price moves. This is the
    # variance of such a change in the elasticity, relative to its square.
    unseen: Array
    # For models that are not conjugate, the exact refit that stands in for the filter with no drift.
    steady: Laplace | Contest | None = None
    outage: outages.Outage | None = None  # for models of counts

    def observe(self, curve: Curve, seen: Observation) -> Self:
        waited = self._advanced(curve, seen.period.gap)
        learnt = waited._learnt(curve, seen)
        usable = seen.is_evidence & all_finite((learnt.bank, learnt.rival.mean, learnt.rival.odds))
        if self.steady is not None:
            learnt = select(usable, learnt, waited)._refitted(curve, seen)
            usable = seen.is_evidence
        return select(usable, learnt, replace(waited, trust=floats(0.0)))  # type: ignore[return-value]

    def posterior(self, curve: Curve, period: Period) -> Posterior:
        return drift.merge(*self.by_speed(curve, period))

    def by_speed(self, curve: Curve, period: Period) -> tuple[Array, Posterior]:
        """Each speed's chance, and its posterior, in a coming period."""
        bank = drift.advance(self.bank, curve, period.gap)
        parts = drift.posteriors(bank)
        if not curve.conjugate:
            parts = jax.vmap(lambda part: _with_noise_in_model(curve, part, period))(parts)
        return bank.weights, parts

    def cov_after_change(self, curve: Curve, first: Observation) -> Array:
        """The covariance just after the latest step change, whose first period is `first`."""
        row = row_at(curve, self.before.mean, first)
        cov = changes.after_jump(curve, self.before, row, self.bank.typical, self.slope_spread)
        if curve.model.relative_prices:
            return cov
        # A user's curve may change shape too, and linearised filters are too sure of what that was.
        return cov + jnp.diag(curve.as_state(floats(curve.model.traits.spread)) ** 2)

    def _advanced(self, curve: Curve, gap: ArrayLike) -> "Tracking":
        cov = self.rival.cov + drift.wander(curve, drift.mean_speeds(self.bank) * gap)
        return replace(
            self,
            bank=drift.advance(self.bank, curve, gap),
            rival=replace(self.rival, cov=cov, age=self.rival.age + gap),
            since_change=jnp.where(self.since_change < 0, -1.0, self.since_change + gap),
            unseen=self.unseen + _UNSEEN_SHARE * self.hazard * gap,
        )

    def _learnt(self, curve: Curve, seen: Observation) -> "Tracking":
        held = drift.merge(self.bank.weights, drift.posteriors(self.bank))
        row = row_at(curve, held.mean, seen)
        fresh = changes.after_jump(curve, held, row, self.bank.typical, self.slope_spread)
        readings = jax.vmap(lambda mean, cov: read(curve, mean, cov, held.noise, seen))(
            jnp.stack([held.mean, self.rival.mean, held.mean]), jnp.stack([held.cov, self.rival.cov, fresh])
        )
        hazard = jnp.where(self.count < _SETTLING, 0.0, -jnp.expm1(-self.hazard * seen.period.gap))
        expected = curve.mean(curve.theta(held.mean, seen.period.drivers), seen.price, seen.period.context)
        outage = None if self.outage is None else self.outage.explains(seen, expected)
        rival, has_won, inflation, off_sale = changes.judge(self.rival, held, fresh, readings, hazard, outage)

        reading = take(readings, 0)
        reading = reading._replace(is_exact=reading.is_exact & (off_sale < 0.5))
        if seen.trust is not None:
            inflation = jnp.maximum(inflation, reading.variance * (1 / seen.trust - 1))
        bank = drift.update(self.bank, curve, reading._replace(variance=reading.variance + inflation))
        if not curve.model.is_linear:
            old = jnp.vstack([self.bank.mean, jnp.where(rival.count == 1, held.mean, self.rival.mean)])
            new = jax.vmap(curve.relevelled, (0, 0, None, None))(
                old, jnp.vstack([bank.mean, rival.mean]), seen.price, seen.period
            )
            bank, rival = replace(bank, mean=new[:-1]), replace(rival, mean=new[-1])
        if not curve.conjugate:
            gain = reading.is_exact / jnp.minimum(self.count + 1, 20.0)
            bank = replace(bank, typical=bank.typical * (reading.variance / bank.typical) ** gain)
        # The periods that revealed a step were no noise.
        calm = jnp.where(rival.count == 1, self.bank.noises, self.calm)
        bank = replace(
            bank, squares=jnp.where(has_won, jnp.minimum(bank.noises, calm) * bank.dof, bank.squares)
        )
        bank = drift.reset(bank, has_won, rival.mean, rival.cov / bank.noises[:, None, None])
        move = jnp.where(self.count > 0, seen.price / self.recent_price - 1, 0.0)
        tested = move**2 / (held.noise * (reading.variance + inflation))
        return replace(
            self,
            bank=bank,
            calm=calm,
            recent_price=self.recent_price
            + (seen.price - self.recent_price) / jnp.minimum(self.count + 1, _RECENT),
            unseen=self.unseen / (1 + self.unseen * jnp.nan_to_num(tested)),
            rival=replace(rival, odds=jnp.where(has_won, 0.0, rival.odds)),
            before=select(has_won, rival.before, self.before),
            since_change=jnp.where(has_won, rival.age, self.since_change),
            count=self.count + 1,
            outage=self.outage and self.outage.after(seen, off_sale),
            trust=jnp.where(has_won, 1.0, reading.variance / (reading.variance + inflation)),
            steady=self.steady and select(has_won, self.steady.restarted(rival.mean, rival.cov), self.steady),
        )

    def _refitted(self, curve: Curve, seen: Observation) -> "Tracking":
        assert self.steady is not None
        # A rival that has just won has seen this period already.
        has_won = (self.since_change == self.rival.age) & (self.rival.odds == 0) & (self.since_change > 0)
        weight = jnp.where(self.count <= _SETTLING, 1.0, self.trust)
        return self.following(curve, self.steady.observe(curve, seen, jnp.where(has_won, 0.0, weight)))

    def following(self, curve: Curve, steady: Laplace | Contest) -> "Tracking":
        """Take the filter with no drift, and every filter's noise parameter, from an exact refit."""
        is_steady = (jnp.arange(self.bank.weights.size) == 0) | (self.count <= _SETTLING)
        if isinstance(steady, Contest) and isinstance(self.steady, Contest):
            is_steady |= steady.leader != self.steady.leader
        bank, noise = drift.reset(self.bank, is_steady, steady.mean, steady.cov), curve.model.traits.noise
        if noise is not None:
            bank = replace(bank, mean=bank.mean.at[:, noise].set(steady.mean[noise]))
        return replace(self, bank=bank, steady=steady)


def start(
    curve: Curve,
    bank: drift.Bank,
    hazard: ArrayLike,
    slope_spread: ArrayLike,
    steady: Laplace | Contest | None,
) -> Tracking:
    held, zero = drift.merge(bank.weights, drift.posteriors(bank)), floats(0.0)
    return Tracking(
        bank,
        changes.start(held),
        bank.noises,
        floats(hazard),
        floats(slope_spread),
        held,
        zero - 1,
        zero,
        zero,
        zero + 1,
        zero,
        steady,
        outages.start() if curve.model.traits.discrete else None,
    )


def _with_noise_in_model(curve: Curve, held: Posterior, period: Period) -> Posterior:
    """Move the model's own noise parameter until its variance is the one that the filters saw.

    The refit behind that parameter takes drift for noise, and so overstates it.
    """
    place = curve.model.traits.noise
    # Sparse counts can look tamer than chance allows, and that must not narrow the posterior.
    least = floats(place is None)
    if place is not None and curve.model.traits.discrete:
        usual = curve.distribution(curve.theta(held.mean, period.drivers), curve.usual_price, period.context)
        least = jnp.minimum(jnp.nan_to_num(usual.mean / usual.variance), 1.0)
    noise = jnp.maximum(held.noise, least)
    held = replace(held, cov=held.cov * (noise / held.noise), noise=noise)
    if place is None:
        return held
    axis = jnp.eye(curve.size)[place]

    def log_information(shift: Array) -> Array:
        theta = curve.theta(held.mean + shift * axis, period.drivers)
        return jnp.log(curve.moment_information(theta, curve.usual_price, period.context))

    before = log_information(floats(0.0))

    def newton(_: int, shift: Array) -> Array:
        value, slope = jax.jvp(log_information, (shift,), (floats(1.0),))
        stride = 0.7 if curve.model.relative_prices else 0.3 * jnp.abs(inner(held.mean, axis) + shift)
        step = jnp.nan_to_num((before - jnp.log(held.noise) - value) / slope)
        return shift + jnp.clip(step, -stride, stride)

    shift = jax.lax.fori_loop(0, 4, newton, floats(0.0))
    return replace(held, mean=held.mean + shift * axis, noise=floats(1.0))
