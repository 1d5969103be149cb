"""What customers do: demand models, and everything that follows from one by autodiff."""

from bayesprice.demand.constant_elasticity import CONSTANT_ELASTICITY
from bayesprice.demand.log_linear import LOG_LINEAR
from bayesprice.demand.logistic import LOGISTIC
from bayesprice.demand.mixture import MIXTURE
from bayesprice.demand.model import DemandModel
from bayesprice.demand.negative_binomial import NEGATIVE_BINOMIAL
from bayesprice.demand.poisson import POISSON

BUILT_IN: dict[str, DemandModel] = {
    model.name: model
    for model in (LOG_LINEAR, CONSTANT_ELASTICITY, POISSON, NEGATIVE_BINOMIAL, LOGISTIC, MIXTURE)
}

__all__ = ["BUILT_IN", "DemandModel"]
