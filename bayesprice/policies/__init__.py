"""What to charge. A policy is a pure function `(situation, key) -> price`."""

from bayesprice.policies.auto import auto
from bayesprice.policies.blind import design, fixed, random
from bayesprice.policies.dispersion import cils, cvp
from bayesprice.policies.look_ahead import look_ahead, look_ahead_objective
from bayesprice.policies.myopic import myopic
from bayesprice.policies.sampling import epsilon, softmax, thompson
from bayesprice.policies.situation import Policy, Situation, assess, choose
from bayesprice.policies.wrappers import explore_randomly, limit_step

__all__ = [
    "Policy",
    "Situation",
    "assess",
    "auto",
    "choose",
    "cils",
    "cvp",
    "design",
    "epsilon",
    "explore_randomly",
    "fixed",
    "limit_step",
    "look_ahead",
    "look_ahead_objective",
    "myopic",
    "random",
    "softmax",
    "thompson",
]
