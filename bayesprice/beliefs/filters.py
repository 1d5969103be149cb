"""What a filter is; the Kalman filter; and the bank that weighs several rates of drift."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bayesprice.beliefs.constants import Constants
from bayesprice.beliefs.gaussian import Gaussian, collapse, condition
from bayesprice.beliefs.likelihoods import Likelihood, Site, project
from bayesprice.beliefs.linalg import Matrix, Vector, inner, outer
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation
from bayesprice.runtime.pytree import Leaf, floats, record, take

State = Any  # each filter's own immutable pytree


class Info(NamedTuple):
    """What one update found out."""

    site: Site
    log_evidence: Leaf = 0.0  # of the site, up to a term that filters with the same history share
    change_age: Leaf = -1.0  # if this period proved a step change, how long ago that was


class Line(NamedTuple):
    """A regression on one regressor x in centred form, which stays accurate in float32."""

    level: Array  # at the pivot
    slope: Array
    pivot: Array  # the x at which the level is best known
    precision: Array  # of the slope, times σ²
    keep: Array  # one more period at x adds keep · (x − pivot)² to the precision


class Change(NamedTuple):
    """What is known of step changes."""

    age: Leaf  # periods since the latest; -1 if there was none
    before: Gaussian  # the belief just before it
    unseen: Leaf  # the variance of a change that only a price move would show, over the elasticity's square
    recent_price: Leaf


class Marginal(NamedTuple):
    """A filter's distribution of the state, as weighted components."""

    weights: Float[Array, " component"]
    components: Gaussian
    process_variances: Float[Array, "component 2"]  # per period, of the level and of the elasticity
    typical: Leaf = 1.0  # a usual period's variance over σ²
    layout: Leaf | None = None  # which of a model's candidate priors speaks
    line: Line | None = None
    change: Change | None = None

    @classmethod
    def of(cls, held: Gaussian, process_variances: Leaf = 0.0, **more: Any) -> "Marginal":
        return cls(jnp.ones(1), take(held, None), process_variances * jnp.ones((1, 2)), **more)

    @property
    def moments(self) -> Gaussian:
        return collapse(self.weights, self.components)


class Filter(ABC):
    """Pure functions on an immutable state, for one product. Filters that take filters return a filter."""

    @abstractmethod
    def init(self, prior: Gaussian) -> State:
        """The state before any period."""

    def predict(self, state: State, gap: ArrayLike) -> State:
        """Let `gap` periods pass."""
        return state

    @abstractmethod
    def update(self, state: State, observation: Observation, likelihood: Likelihood) -> tuple[State, Info]:
        """Learn from a period that is evidence."""

    @abstractmethod
    def marginal(self, state: State) -> Marginal: ...

    def reset(self, state: State, held: Gaussian) -> State:
        """Forget the past, and believe `held`."""
        return self.init(held)

    def prime(self, state: State, rows: Observation) -> State:
        """Before a whole history is filtered: find where to linearise."""
        return state

    def refit(self, state: State, rows: Observation, weights: Array) -> tuple[State, Leaf]:
        """After it: redo what one pass cannot do well. Also gives whether that converged."""
        return state, jnp.asarray(True)


@record
class KalmanState:
    mean: Vector
    scale: Matrix  # P: the covariance over σ²
    squares: Array  # of the standardised innovations
    dof: Array
    typical: Array  # a usual period's variance over σ², which is 1 for conjugate models
    count: Array


@dataclass(frozen=True)
class Kalman(Filter):
    """θ follows a random walk, and σ² is learnt with it (West and Harrison, 1997, chapter 4).

        predict:  P ← P + gap · Q        update:  `condition`;  squares += e² / S;  dof += 1

    `rates` [2] are the level's and the elasticity's process variances, over a usual period's variance.
    """

    curve: Curve
    rates: Float[Array, " 2"]
    constants: Constants

    def init(self, prior: Gaussian) -> KalmanState:
        scale, squares = prior.cov / prior.noise, prior.noise * prior.dof
        return KalmanState(prior.mean, scale, squares, prior.dof, floats(1.0), floats(0.0))

    def predict(self, state: KalmanState, gap: ArrayLike) -> KalmanState:
        return replace(state, scale=state.scale + process_cov(self.curve, self.rates * state.typical * gap))

    def update(
        self, state: KalmanState, observation: Observation, likelihood: Likelihood
    ) -> tuple[KalmanState, Info]:
        curve, constants, held = self.curve, self.constants, self._held(state)
        site = likelihood(project(curve, held, observation), observation)
        variance = site.variance / site.weight
        found = condition(state.mean, state.scale, site.row, site.value, variance, site.ceiling)
        square = found.innovation**2 / found.innovation_variance
        log_evidence = -jnp.log(found.innovation_variance * state.squares) / 2
        log_evidence -= (state.dof + 1) / 2 * jnp.log1p(square / state.squares)
        counts, typical = site.is_informative, state.typical
        if not curve.conjugate:
            counts &= site.is_exact
            square = counts * jnp.minimum(square, constants.largest_square * held.noise)
            gain = site.is_exact / jnp.minimum(state.count + 1, constants.typical_periods)
            typical *= (site.variance / typical) ** gain
        mean = curve.relevelled(state.mean, found.mean, observation.price, observation.period)
        squares = state.squares + jnp.maximum(square + counts * site.squares, 0.0)
        state = KalmanState(mean, found.cov, squares, state.dof + counts, typical, state.count + 1)
        return state, Info(site, log_evidence)

    def marginal(self, state: KalmanState) -> Marginal:
        held = self._held(state)
        return Marginal.of(held, self.rates * state.typical * held.noise, typical=state.typical)

    def reset(self, state: KalmanState, held: Gaussian) -> KalmanState:
        """σ² goes back to `held`'s if that is less, since the periods that revealed a step were no noise."""
        noise = jnp.minimum(state.squares / state.dof, held.noise)
        return replace(state, mean=held.mean, scale=held.cov / noise, squares=noise * state.dof)

    def _held(self, state: KalmanState) -> Gaussian:
        noise = state.squares / state.dof
        return Gaussian(state.mean, noise * state.scale, noise, state.dof)


@record
class BankState:
    weights: Float[Array, " member"]
    members: State  # on the first axis


@dataclass(frozen=True)
class Bank(Filter):
    """One filter for each setting, weighted by Bayes' rule (Magill, 1965). All share one site.

    predict:  w ← w + (1 − exp(−switching · gap)) (chances − w)        update:  w ∝ w · evidence
    """

    curve: Curve
    member: Callable[[Array], Filter]
    settings: Float[Array, "member ..."]
    chances: Float[Array, " member"]
    switching: float

    def init(self, prior: Gaussian) -> BankState:
        return BankState(self.chances, jax.vmap(lambda own: self.member(own).init(prior))(self.settings))

    def predict(self, state: BankState, gap: ArrayLike) -> BankState:
        weights = state.weights - jnp.expm1(-self.switching * gap) * (self.chances - state.weights)
        return BankState(weights, self._each(state, lambda member, own: member.predict(own, gap)))

    def update(
        self, state: BankState, observation: Observation, likelihood: Likelihood
    ) -> tuple[BankState, Info]:
        site = likelihood(project(self.curve, self.marginal(state).moments, observation), observation)
        members, infos = self._each(
            state, lambda member, own: member.update(own, observation, lambda *_: site)
        )
        log_weights = jnp.log(state.weights) + infos.log_evidence
        return BankState(jax.nn.softmax(log_weights), members), Info(site, jax.nn.logsumexp(log_weights))

    def marginal(self, state: BankState) -> Marginal:
        each = self._each(state, lambda member, own: member.marginal(own))
        parts, variances = jax.tree.map(
            lambda leaf: jax.lax.collapse(leaf, 0, 2), (each.components, each.process_variances)
        )
        return Marginal(
            (state.weights[:, None] * each.weights).ravel(),
            parts,
            variances,
            inner(state.weights, each.typical),
        )

    def reset(self, state: BankState, held: Gaussian) -> BankState:
        return replace(state, members=self._each(state, lambda member, own: member.reset(own, held)))

    def _each(self, state: BankState, step: Callable[[Filter, State], Any]) -> Any:
        return jax.vmap(lambda setting, own: step(self.member(setting), own))(self.settings, state.members)


def process_cov(curve: Curve, variances: Float[Array, " 2"]) -> Matrix:
    """Q = q₀ l l′ + q₁ t t′, with l and t the curve's level and tilt."""
    return variances[0] * outer(curve.as_state(curve.level)) + variances[1] * outer(
        curve.as_state(curve.tilt)
    )
