"""What we know about demand. A belief is a pytree, and learning is a pure function."""

from bayesprice.beliefs.belief import observe, start
from bayesprice.beliefs.summary import posterior
from bayesprice.beliefs.sums import estimate, flat_prior, normal_prior, update
from bayesprice.demand.period import Observation, Period

__all__ = [
    "Observation",
    "Period",
    "estimate",
    "flat_prior",
    "normal_prior",
    "observe",
    "posterior",
    "start",
    "update",
]
