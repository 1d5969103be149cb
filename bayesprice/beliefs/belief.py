"""What every belief boils down to."""

from typing import Protocol, Self

from jaxtyping import Array

from bayesprice.beliefs.linalg import Matrix, Vector
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation, Period
from bayesprice.pytree import record

KNOWN = 1e6  # degrees of freedom that stand for a known σ²


@record
class Posterior:
    """A Student-t over the state: location, scale matrix and degrees of freedom."""

    mean: Vector
    cov: Matrix
    noise: Array  # σ² of a conjugate model; for others, the variance seen relative to the model's own
    dof: Array


class Belief(Protocol):
    """An immutable pytree that learns one period at a time."""

    def observe(self, curve: Curve, seen: Observation) -> Self: ...

    def posterior(self, curve: Curve, period: Period) -> Posterior: ...
