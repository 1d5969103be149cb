"""The model, priors, dynamics and constants as one value, and the one place that builds a filter from it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array

from bayesprice.beliefs import likelihoods
from bayesprice.beliefs.changes import ChangePoints
from bayesprice.beliefs.constants import DEFAULTS, Constants
from bayesprice.beliefs.filters import Bank, Filter, Kalman
from bayesprice.beliefs.gaussian import Gaussian
from bayesprice.beliefs.laplace import Laplace
from bayesprice.beliefs.likelihoods import Likelihood
from bayesprice.beliefs.linalg import outer
from bayesprice.beliefs.outages import Outage, with_outages
from bayesprice.beliefs.refitting import Layouts, Refitted
from bayesprice.beliefs.sums import Sums
from bayesprice.demand.curve import Curve
from bayesprice.demand.terms import is_pooled
from bayesprice.runtime.pytree import Leaf, floats, record, static

Wrapper = Callable[[Likelihood], Likelihood]


@record
class Specification:
    """All that is assumed about one product's demand before its sales are seen."""

    curve: Curve
    elasticity: Leaf  # the centre of the weak prior, at the usual price
    slope_spread: Leaf  # its standard deviation, and that of a step change
    term_variance: Leaf  # [term]: of each covariate's effect, over σ² if the curve is conjugate
    noise_guess: Leaf  # σ² of log units
    rates: Leaf  # [member, 2]: see `Kalman`. The first is no drift
    chances: Leaf  # [member]
    drifting: bool = static(default=False)  # whether demand may drift and jump
    plain: bool = static(default=False)  # the textbook fit: a flat prior, and every period at full weight
    censored: bool = static(default=False)  # whether periods may sell out
    context: tuple[str, ...] = static(default=())  # the keys that the model's function is given
    wrapper: Wrapper | None = static(default=None)  # a user's own, around the likelihood
    constants: Constants = static(default=DEFAULTS)

    @property
    def has_outages(self) -> bool:
        return self.drifting and self.curve.model.traits.discrete

    @property
    def is_flat(self) -> bool:
        """Layouts can only be compared under proper priors, so a model that has them keeps its own."""
        return self.plain and self.curve.model.layouts == 1

    @property
    def jump_spread(self) -> Array:
        """How far a step change may move the elasticity: never further than a user's own prior allows."""
        curve = self.curve
        own = 1 / jnp.max(jnp.abs(curve.tilt) / floats(curve.model.traits.spread))
        return floats(self.slope_spread) if curve.model.is_built_in else jnp.minimum(self.slope_spread, own)

    def prior(self, layout: Array | None = None) -> Gaussian:
        """The weak prior. A conjugate model's is as flat as rounding allows, and goes with σ²."""
        curve, constants = self.curve, self.constants
        mean, cov = curve.weak_prior(self.elasticity, self.slope_spread, layout)
        noise, dof = (
            1.0,
            constants.fixed_factor_weight if curve.model.traits.noise is None else constants.factor_weight,
        )
        if curve.conjugate:
            cov = (1e5 if mean.dtype == jnp.float64 else 1e3) * (10 * outer(curve.level) + outer(curve.tilt))
            noise, dof = self.noise_guess, constants.noise_weight * (not self.plain)
        cov = block_diag(cov[: curve.own_size, : curve.own_size], jnp.diag(self.term_variance))
        return Gaussian(curve.as_state(mean), noise * cov, floats(noise), floats(dof))

    def with_term(self, name: str, place: int) -> "Specification":
        """One more covariate, at this place among the terms."""
        variance = term_variances(replace(self.curve, terms=(name,)), self.noise_guess, self.constants)
        curve = replace(self.curve, terms=(*self.curve.terms[:place], name, *self.curve.terms[place:]))
        return replace(self, curve=curve, term_variance=jnp.insert(self.term_variance, place, variance))


def term_variances(curve: Curve, noise_guess: Leaf, constants: Constants = DEFAULTS) -> Leaf:
    """The weak prior's variance for each of the curve's terms, on a new last axis."""
    where = np.array([is_pooled(term) for term in curve.terms], bool)
    pooled = constants.pooled_variance * noise_guess[..., None] ** (-1.0 * curve.conjugate)
    return where * pooled + ~where * named_term_variance(curve.conjugate, constants)


def named_term_variance(conjugate: bool, constants: Constants = DEFAULTS) -> float:
    return constants.term_variance if conjugate else constants.count_term_variance


def build(spec: Specification, online: bool = True) -> Filter:
    """The filter for `fit`, `Pricer`, `simulate` and `diagnose`. A whole history is not filtered `online`."""
    curve, constants = spec.curve, spec.constants
    kalman = partial(Kalman, curve, constants=constants)
    made: Filter = Bank(curve, kalman, floats(spec.rates), floats(spec.chances), constants.switching)
    if not curve.conjugate:
        window = constants.window if curve.model.is_linear else constants.bent_window
        exact: Filter = Laplace(curve, window, spec.context, spec.censored, spec.is_flat, online)
        if curve.model.layouts > 1:
            exact = Layouts(
                curve, exact, jax.vmap(spec.prior)(jnp.arange(curve.model.layouts)), constants.head_start
            )
        made = (
            exact
            if spec.plain
            else Refitted(curve, made, exact, spec.noise_guess, spec.drifting, online, constants)
        )
    elif not spec.drifting:
        made = Sums(curve, spec.plain, jnp.sum(spec.term_variance != constants.term_variance))
    return ChangePoints(curve, made, spec.jump_spread, constants) if spec.drifting else made


def build_likelihood(spec: Specification, outage: Outage | None) -> Likelihood:
    """The model's own likelihood, inside each wrapper that the specification asks for."""
    is_gaussian = spec.curve.model.regressor is not None
    likelihood = likelihoods.censored(likelihoods.gaussian if is_gaussian else likelihoods.laplace)
    if outage is not None:
        likelihood = with_outages(likelihood, outage, spec.constants)
    if spec.wrapper is not None:
        likelihood = spec.wrapper(likelihood)
    if not spec.plain:
        likelihood = likelihoods.robust(likelihood, spec.constants)
    return likelihood if spec.curve.conjugate else likelihoods.guarded(likelihood)
