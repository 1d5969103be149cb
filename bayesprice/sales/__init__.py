"""Files and data frames in, a checked table of periods out."""

from bayesprice.sales.read import read_sales, select
from bayesprice.sales.table import Covariate, Sales

__all__ = ["Covariate", "Sales", "read_sales", "select"]
