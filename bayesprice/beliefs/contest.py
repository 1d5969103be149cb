"""Several hypotheses about one model, such as its number of segments. The best supported one speaks."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs.belief import Posterior
from bayesprice.beliefs.laplace import Laplace
from bayesprice.beliefs.linalg import Matrix, Vector
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation, Period
from bayesprice.pytree import record, take

_HEAD_START = 2.0  # log odds in favour of the first, simplest hypothesis


@record
class Contest:
    """A Laplace belief for each hypothesis, on the first axis."""

    rivals: Laplace
    priors: Laplace  # where each started, and starts again after a step change

    @property
    def leader(self) -> Array:
        return best_supported(self.rivals.log_evidence)

    @property
    def mean(self) -> Vector:
        return self.rivals.mean[self.leader]

    @property
    def cov(self) -> Matrix:
        return self.rivals.cov[self.leader]

    def observe(self, curve: Curve, seen: Observation, weight: ArrayLike = 1.0) -> Self:
        return replace(self, rivals=jax.vmap(lambda rival: rival.observe(curve, seen, weight))(self.rivals))

    def posterior(self, curve: Curve, period: Period) -> Posterior:
        return take(self.rivals, self.leader).posterior(curve, period)

    def restarted(self, mean: Vector, cov: Matrix) -> Self:
        """After a step change the segments may be others, so every hypothesis is open again."""
        return replace(self, rivals=self.priors)


def best_supported(log_evidence: Array) -> Array:
    return jnp.argmax(jnp.nan_to_num(log_evidence, nan=-jnp.inf).at[0].add(_HEAD_START))
