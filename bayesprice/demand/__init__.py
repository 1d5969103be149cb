"""What customers do: demand models, and everything that follows from one by autodiff."""

from bayesprice.demand.catalogue import BUILT_IN
from bayesprice.demand.model import DemandModel

__all__ = ["BUILT_IN", "DemandModel"]
