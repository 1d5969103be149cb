"""What we know about demand. A belief is a pytree, and learning is a pure function."""

from bayesprice.beliefs.conjugate import estimate, flat_prior, normal_prior, update
from bayesprice.beliefs.knowledge import observe, posterior, start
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
