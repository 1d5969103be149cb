"""Predicts each period before learning from it. Pure JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs.belief import Belief, observe
from bayesprice.beliefs.gaussian import Gaussian
from bayesprice.beliefs.likelihoods import project
from bayesprice.beliefs.summary import summarise
from bayesprice.demand import outcomes
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation

QUANTILES = (0.05, 0.5, 0.95)
_CELLS, _LEVELS, _HALVINGS = 64, 15, 30


class Forecast(NamedTuple):
    """A conjugate model gives a Student-t on log units; any other gives `quantiles` of units."""

    location: Array
    scale: Array
    dof: Array
    quantiles: Array | None


def forecasts(_: None, belief: Belief, rows: Observation) -> Forecast:
    """Forecast each period in turn, from the belief before it.

    Args:
        belief: one product's, before the first of these periods.
        rows: the periods, on a first axis.
    """

    def step(belief: Belief, observation: Observation) -> tuple[Belief, Forecast]:
        posterior = summarise(belief, observation.period)
        forecast = _forecast(belief.curve, posterior.estimate, observation)
        if forecast.quantiles is not None:
            # The rest of the forecast is for a product that is on sale.
            may_be_out = belief.spec.constants.outage_goes_on * posterior.outage > QUANTILES[0]
            forecast = forecast._replace(quantiles=forecast.quantiles.at[0].multiply(~may_be_out))
        return observe(belief, observation), forecast

    return jax.lax.scan(step, belief, rows)[1]


def _forecast(curve: Curve, estimate: Gaussian, observation: Observation) -> Forecast:
    prediction = project(curve, estimate, observation)
    location, variance = prediction.mean, prediction.variance
    if curve.conjugate:
        scatter = 1.0 if observation.period.noise is None else observation.period.noise
        return Forecast(location, jnp.sqrt(variance + estimate.noise * scatter), estimate.dof, None)
    theta = curve.theta(estimate.mean, observation.period.regressors)
    # Variance beyond the model's own is put down to the level.
    variance += jnp.maximum(estimate.noise - 1, 0.0) / curve.information(
        theta, observation.price, observation.period.context
    )
    sd = jnp.sqrt(jnp.minimum(variance, 9.0))
    return Forecast(location, sd, estimate.dof, _quantiles(curve, theta, sd, observation))


def _quantiles(curve: Curve, theta: Array, sd: Array, observation: Observation) -> Array:
    """Find quantiles of units, mixed over the level. Counts are spread over their cells, so 90% means 90%."""
    shifts = np.linspace(-3.0, 3.0, _LEVELS)
    weights = np.exp(-(shifts**2) / 2) / np.sum(np.exp(-(shifts**2) / 2))

    def cells(shift: Array) -> tuple[Array, Array, Array]:
        distribution = curve.distribution(
            theta + shift * sd * curve.level, observation.price, observation.period.context
        )
        units, widths = outcomes.cells(distribution, _CELLS)
        chances = jax.nn.softmax(outcomes.log_chances(distribution, units, widths))
        return units - widths / 2, jnp.maximum(widths, 1e-12), chances

    starts, widths, chances = jax.vmap(cells)(jnp.asarray(shifts))
    chances = jnp.nan_to_num(chances) * weights[:, None]

    def quantile(share: Array) -> Array:
        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            below = jnp.nansum(chances * jnp.clip((middle - starts) / widths, 0, 1)) < share * jnp.sum(
                chances
            )
            return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

        return jax.lax.fori_loop(0, _HALVINGS, halve, (jnp.nanmin(starts), jnp.nanmax(starts + widths)))[1]

    return jnp.maximum(jax.vmap(quantile)(jnp.array(QUANTILES)), 0.0)
