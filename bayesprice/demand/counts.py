"""The built-in counts as the filters use them. NumPyro's own take far longer to import, trace and run.

Each has a `kernel`: its log density less the part that depends on the units alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, ndtri
from jaxtyping import Array

from bayesprice.demand.tails import log_incomplete_beta, log_rising

_CERTAIN = 25.0  # a logit from which a purchase is sure
_POISSON_SIZE = 1e12  # a negative binomial of this size is a Poisson
# Under this variance a quantile is summed exactly, in so many terms. Above, a series errs by under 0.0002.
_NEARLY_NORMAL, _TERMS = 16.0, 60


class Support(NamedTuple):
    upper_bound: Array | float = jnp.inf
    lower_bound: float = 0.0
    is_discrete: bool = True


class Poisson(NamedTuple):
    log_mean: Array

    @property
    def support(self) -> Support:
        return Support()

    @property
    def mean(self) -> Array:
        return jnp.exp(self.log_mean)

    @property
    def variance(self) -> Array:
        return self.mean

    def kernel(self, units: Array) -> Array:
        return units * self.log_mean - self.mean

    def log_prob(self, units: Array) -> Array:
        return self.kernel(units) - gammaln(units + 1.0)

    def log_at_least(self, units: Array) -> Array:
        return NegativeBinomial(self.log_mean, jnp.asarray(_POISSON_SIZE)).log_at_least(units)

    def quantile(self, share: Array) -> Array:
        mean = self.mean
        return _quantile(share, (mean, mean, mean, mean), jnp.exp(-mean), 0.0, mean)


class NegativeBinomial(NamedTuple):
    log_mean: Array
    size: Array  # one over the dispersion

    @property
    def support(self) -> Support:
        return Support()

    @property
    def mean(self) -> Array:
        return jnp.exp(self.log_mean)

    @property
    def variance(self) -> Array:
        return self.mean * (1 + self.mean / self.size)

    def kernel(self, units: Array) -> Array:
        log_odds = self.log_mean - jnp.log(self.size)
        return (
            log_rising(self.size, units)
            + units * log_odds
            - (self.size + units) * jnp.log1p(jnp.exp(log_odds))
        )

    def log_prob(self, units: Array) -> Array:
        return self.kernel(units) - gammaln(units + 1.0)

    def log_at_least(self, units: Array) -> Array:
        return log_incomplete_beta(units, self.size + 0 * units, self.log_mean - jnp.log(self.size))


class Binomial(NamedTuple):
    logit: Array
    trials: Array

    @property
    def support(self) -> Support:
        return Support(self.trials)

    @property
    def mean(self) -> Array:
        return self.trials * jax.nn.sigmoid(self.logit)

    @property
    def variance(self) -> Array:
        return self.mean * jax.nn.sigmoid(-self.logit)

    def kernel(self, units: Array) -> Array:
        capped = jnp.minimum(
            self.logit, _CERTAIN
        )  # softplus, in a form whose derivatives share one exponential
        return units * self.logit - self.trials * (self.logit - capped + jnp.log1p(jnp.exp(capped)))

    def log_prob(self, units: Array) -> Array:
        ways = gammaln(self.trials + 1.0) - gammaln(units + 1.0) - gammaln(self.trials - units + 1.0)
        return self.kernel(units) + ways

    def log_at_least(self, units: Array) -> Array:
        return log_incomplete_beta(units, jnp.maximum(self.trials - units + 1, 1e-3), self.logit)

    def quantile(self, share: Array) -> Array:
        """Counts the rarer outcome, which takes fewer terms."""
        odds, trials, is_rare = jnp.exp(-jnp.abs(self.logit)), self.trials, self.logit < 0
        chance = odds / (1 + odds)
        variance = trials * chance * (1 - chance)
        cumulants = (
            trials * chance,
            variance,
            variance * (1 - 2 * chance),
            variance * (1 - 6 * chance * (1 - chance)),
        )
        first = jnp.exp(-trials * jnp.log1p(odds))
        found = _quantile(jnp.where(is_rare, share, 1 - share), cumulants, first, -odds, (trials + 1) * odds)
        return jnp.clip(jnp.where(is_rare, found, trials - found), 0.0, trials)


Counts = Poisson | NegativeBinomial | Binomial


def _quantile(share: Array, cumulants: tuple[Array, ...], first: Array, a: Array | float, b: Array) -> Array:
    """By P(k) = (a + b / k) P(k − 1) from P(0) = `first` (Panjer, 1981); or by Cornish and Fisher."""
    chance, total, summed = first, first, jnp.zeros_like(first * share)
    for k in range(1, _TERMS):
        summed += total < share
        chance *= a + b * (1 / k)
        total += chance
    mean, variance, third, fourth = cumulants
    smooth, z = jnp.maximum(variance, 1.0) - 1 / 12, ndtri(share)  # rounding adds a twelfth
    skew, excess = third / (smooth * jnp.sqrt(smooth)), fourth / smooth**2
    z += skew * (z**2 - 1) / 6 + excess * z * (z**2 - 3) / 24 - skew**2 * z * (2 * z**2 - 5) / 36
    return jnp.where(
        variance < _NEARLY_NORMAL, summed, jnp.maximum(jnp.round(mean + jnp.sqrt(smooth) * z), 0.0)
    )
