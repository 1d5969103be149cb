"""Spells in which a good seller sells next to nothing: more often an empty shelf than a change in demand."""

import jax.numpy as jnp

from bayesprice.beliefs.constants import Constants
from bayesprice.beliefs.likelihoods import Likelihood, Prediction, Site
from bayesprice.demand.period import Observation
from bayesprice.runtime.pytree import Leaf, record


@record
class Outage:
    """A two-state Markov chain: whether a product is off sale though nobody has said so."""

    probability: Leaf  # in the latest period
    count: Leaf  # periods in which that was likelier than not
    length: Leaf  # of the spell so far
    dearest: Leaf  # the highest price that has sold of late

    def after(self, observation: Observation, site: Site, constants: Constants) -> "Outage":
        dearest = jnp.maximum(
            constants.tried_fading * self.dearest, jnp.where(observation.units > 0, observation.price, 0.0)
        )
        is_out = site.outage > 0.5
        length = jnp.where(is_out | (observation.units == 0), self.length + 1, 0.0)
        return Outage(site.outage, self.count + is_out, length, dearest)


def with_outages(likelihood: Likelihood, spell: Outage, constants: Constants) -> Likelihood:
    """Mix in an outage, of prior probability π, under which the period has density f.

    density = (1 − π) · density + π f      weight = 1 − π f / density
    """

    def wrapped(prediction: Prediction, observation: Observation) -> Site:
        site, curve = likelihood(prediction, observation), prediction.curve
        expected = curve.mean(
            curve.theta(prediction.state, observation.period.regressors),
            observation.price,
            observation.period.context,
        )
        # At an untried price, selling nothing may be the price's doing, and must be learnt at once.
        begins = constants.outage_begins * (observation.price <= constants.tried_leeway * spell.dearest)
        prior = begins + (constants.outage_goes_on - begins) * spell.probability
        prior *= (expected >= constants.good_seller) & (spell.length < constants.longest_outage)
        fit = jnp.where(
            observation.units == 0, 1.0, constants.trickle_fit * (observation.units <= trickle(expected))
        )
        off_sale = jnp.log(prior * fit)
        log_density = jnp.logaddexp(jnp.log1p(-prior) + site.log_density, off_sale)
        outage = jnp.exp(off_sale - log_density)
        site = site._replace(log_density=log_density, outage=outage, is_exact=site.is_exact & (outage < 0.5))
        return site.discounted(jnp.maximum(1 - outage, constants.least_weight))

    return wrapped


def trickle(expected: Leaf) -> Leaf:
    """The most that still sells in an outage: a stray unit, and 3% from odd corners of the shelf."""
    return 1 + 0.03 * expected
