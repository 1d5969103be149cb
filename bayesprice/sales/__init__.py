"""Files and data frames in, a checked table of periods out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesprice.sales.meaning.products import select
    from bayesprice.sales.read import read_sales
    from bayesprice.sales.table import Covariate, Sales

__all__ = ["Covariate", "Sales", "read_sales", "select"]

_MODULES = {"Covariate": "table", "Sales": "table", "read_sales": "read", "select": "meaning.products"}


def __getattr__(name: str) -> Any:
    # On first use, so that writing a file through `output` loads neither NumPy nor Arrow.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
