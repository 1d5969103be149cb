"""Likelihoods: from a prediction and an observation to a Gaussian pseudo-observation, called a site.

`gaussian` and `laplace` read a period. `censored`, `robust` and `outages.with_outages` each take one and
return another. No filter knows which it was given.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs.constants import Constants
from bayesprice.beliefs.gaussian import Gaussian
from bayesprice.beliefs.linalg import Vector, inner, times
from bayesprice.demand.curve import Curve
from bayesprice.demand.outcomes import kernel
from bayesprice.demand.period import Observation
from bayesprice.demand.search import newton
from bayesprice.runtime.pytree import Leaf, all_finite, floats, select

_STRIDES = (2.0, 2.0, 1.5, 1.0, 0.7, 0.5)  # of Newton steps in the level; shrinking, so they cannot cycle
_HEADROOM = 0.5  # so that a site's ceiling never binds on an ordinary period
_NEXT_TO_NOTHING = 0.01  # the mean that fits a count of 0, near enough
_WIDEST = 3.0  # predictions vaguer than this many noises would throw a bound's site far past the bound
_NO_DATA = 1e3  # and with one this vague, the bound itself is the best guess


class Prediction(NamedTuple):
    """What a filter expects of one period's level η = z·θ, before it sees the units."""

    curve: Curve
    state: Vector  # the mean of θ
    row: Vector  # z
    heading: Vector  # Pz / z′Pz: how θ moves with η
    mean: Array
    variance: Array
    noise: Array  # σ²
    dof: Array


class Site(NamedTuple):
    """The period as `value` ~ N(z·θ, σ² · variance / weight)."""

    row: Vector
    value: Array
    variance: Leaf
    log_density: Array  # predictive, up to a term that depends on the observation alone
    misfit: Array  # the deviance: like a squared standardised innovation
    weight: Leaf = 1.0  # the robustness weight
    is_exact: Leaf = True  # false for a bound or an outage, which say little about the noise
    is_informative: Leaf = True  # false if the prediction was too vague for its error to measure the noise
    squares: Leaf = 0.0  # what a bound adds to the residual sum of squares, besides its own residual
    outage: Leaf = 0.0  # the probability that the product was off sale
    ceiling: Array | None = None  # see `condition`

    def discounted(self, weight: ArrayLike) -> "Site":
        """The same site, counting for no more than this share of a period."""
        return self._replace(weight=jnp.minimum(self.weight, weight))


Likelihood = Callable[[Prediction, Observation], Site]


def project(curve: Curve, held: Gaussian, observation: Observation) -> Prediction:
    """η ~ N(z·m, z′Pz), with z from linearising the curve at m."""
    row = curve.row(held.mean, observation.price, observation.period)
    pz = times(held.cov, row)
    variance = jnp.maximum(inner(row, pz), 1e-12)
    return Prediction(
        curve, held.mean, row, pz / variance, inner(row, held.mean), variance, held.noise, held.dof
    )


def gaussian(prediction: Prediction, observation: Observation) -> Site:
    """Exact for a model of log units: y = log units, with variance 1, or σ² if that is in the state."""
    curve = prediction.curve
    variance = floats(1.0) if curve.conjugate else jnp.exp(prediction.state[curve.model.traits.noise])
    variance = variance if observation.period.noise is None else variance * observation.period.noise
    value = jnp.log(observation.units) if observation.regular else observation.log_units
    misfit = (value - prediction.mean) ** 2 / (prediction.variance + prediction.noise * variance)
    return Site(prediction.row, value, variance, _log_density(prediction, misfit, variance), misfit)


def laplace(prediction: Prediction, observation: Observation) -> Site:
    """For any model: expand the log likelihood ℓ(η) at the posterior's mode η̂ (Fahrmeir, 1992).

        η̂ = argmax ℓ(η) / σ² − (η − μ)² / 2v      y = η̂ + ℓ′(η̂) / I(η̂)      r = 1 / I(η̂)

    μ and v are the prediction's mean and variance, and I is the Fisher information.
    """
    curve, noise, variance = prediction.curve, prediction.noise, prediction.variance
    centre = curve.theta(prediction.state, observation.period.regressors)
    heading = (
        curve.level
        if curve.model.is_linear
        else curve.theta(prediction.heading, observation.period.regressors)
    )
    params, price = curve.model.constrain(centre), curve.scaled(observation.price)

    def at(shift: Array) -> Any:
        if not curve.model.is_linear:
            return curve.distribution(centre + shift * heading, observation.price, observation.period.context)
        # Only the intercept moves, so that all which does not depend on it is computed once.
        moved = {**params, "intercept": params["intercept"] + shift}
        return curve.model.law(moved, price, observation.period.context)

    def log_likelihood(shift: Array) -> Array:
        return kernel(at(shift), observation.units)

    def log_density(shift: Array) -> Array:
        return log_likelihood(shift) / noise - shift**2 / (2 * variance)

    def log_ratio(shift: Array) -> Array:
        return jnp.log(jnp.abs(at(shift).mean) / jnp.maximum(observation.units, _NEXT_TO_NOTHING))

    saturated = newton(log_ratio, 0.0, (20.0, 2.0, 1.0))
    guesses = jnp.array([0.0, 0.5, 1.0]) * saturated
    heights = jnp.nan_to_num(jax.vmap(log_likelihood)(guesses), nan=-jnp.inf)
    guess = guesses[jnp.argmax(heights / noise - guesses**2 / (2 * variance))]
    shift = newton(lambda at: -jax.jvp(log_density, (at,), (floats(1.0),))[1], guess, _STRIDES)
    height, score = jax.jvp(log_likelihood, (shift,), (floats(1.0),))
    own = 1 / jnp.maximum(
        curve.information(centre + shift * heading, observation.price, observation.period.context), 1e-9
    )
    misfit = 2 * jnp.maximum(jnp.max(heights) - height, 0.0) / noise + shift**2 / variance
    mode, residual = prediction.mean + shift, score * own
    ceiling = mode + _HEADROOM + jnp.log1p(jnp.maximum(residual, 0.0))
    density = _log_density(prediction, misfit, own)
    return Site(prediction.row, mode + residual, own, density, misfit, ceiling=ceiling)


def censored(likelihood: Likelihood) -> Likelihood:
    """Read a stock-out as "this much or more", and no sales under a model of log units as "less than this".

    The site of the bound itself, N(b, r), is replaced by the one that gives η the moments that it has once
    y is known to lie beyond b (Minka, 2001). With S = v + r, d = ±(b − μ) / √S and hazard h = φ(d) / Φ(−d):

        k = h (h − d)      y = μ ± √S h / k      r ← S / k − v
    """

    def wrapped(prediction: Prediction, observation: Observation) -> Site:
        curve, noise = prediction.curve, prediction.noise
        side = curve.bound_side(observation)
        if side is None:
            return likelihood(prediction, observation)
        # A count of n or more is a continuous one of more than n − ½.
        edge = observation.units - 0.5 * curve.model.traits.discrete * (side > 0)
        site = likelihood(prediction, replace(observation, units=edge))
        own = noise * site.variance
        mean = jnp.where(prediction.variance > _NO_DATA * own, site.value, prediction.mean)
        variance = jnp.minimum(prediction.variance, _WIDEST * own)
        # Counts are skewed, so the distance is taken from the deviance, which is nearer normal.
        square = (site.value - prediction.mean) ** 2 / (prediction.variance + own)
        skew = jnp.sqrt((site.misfit + 0.01) / (square + 0.01))
        sd = jnp.sqrt(jnp.maximum(skew**2 * (variance + own), variance + own / 10))
        distance = jnp.clip(side * skew * (site.value - mean) / jnp.sqrt(variance + own), -5.0, 30.0)
        log_chance = log_ndtr(-distance)
        hazard = jnp.exp(-(distance**2) / 2 - log_chance) / jnp.sqrt(2 * jnp.pi)
        shrink = jnp.clip(hazard * (hazard - distance), 1e-9, 1.0)
        bound = site._replace(
            value=mean + side * sd * hazard / shrink,
            variance=(sd**2 / shrink - variance) / noise,
            log_density=_log_density(prediction, -2 * log_chance, jnp.inf),
            misfit=-2 * log_chance,
            is_exact=False,
            squares=noise * (1 + distance * hazard - hazard**2 / shrink),
        )
        return select(side != 0, bound, site)

    return wrapped


def robust(likelihood: Likelihood, constants: Constants) -> Likelihood:
    """Widen an outlier until it is only c standard deviations off; c is larger while σ² is poorly known.

        weight = 1 / (1 + max(misfit / c² − 1, 0) · (1 + v / σ²r))

    Its influence then falls as it gets wilder, as under Student-t noise (West, 1981).
    """

    def wrapped(prediction: Prediction, observation: Observation) -> Site:
        site = likelihood(prediction, observation)
        threshold = constants.outlier_sds**2 * (1 + constants.outlier_dof / prediction.dof)
        leverage = prediction.variance / (prediction.noise * site.variance)
        site = site.discounted(1 / (1 + jnp.maximum(site.misfit / threshold - 1, 0.0) * (1 + leverage)))
        site = site if observation.weight is None else site.discounted(observation.weight)
        return site._replace(is_informative=leverage * site.weight < constants.diffuse)

    return wrapped


def guarded(likelihood: Likelihood) -> Likelihood:
    """A period that the model cannot compute teaches nothing, where it would otherwise spread NaN."""

    def wrapped(prediction: Prediction, observation: Observation) -> Site:
        site = likelihood(prediction, observation)
        empty = jax.tree.map(jnp.zeros_like, site)._replace(variance=1.0, weight=1.0)
        return select(all_finite(site), site, empty)

    return wrapped


def _log_density(prediction: Prediction, misfit: Array, variance: ArrayLike) -> Array:
    """Student's t: −½ log(1 + v / σ²r) − ½ (ν + 1) log(1 + misfit / ν)."""
    leverage, dof = prediction.variance / (prediction.noise * variance), prediction.dof
    return -jnp.log1p(leverage) / 2 - (dof + 1) / 2 * jnp.log1p(misfit / dof)
