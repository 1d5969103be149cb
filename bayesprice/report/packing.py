"""Data for the page's script, in a form that is small and in which no text can act as markup."""

import base64
import json
import zlib
from typing import Any

import numpy as np

from bayesprice.sales.table import Floats


def packed(data: Any) -> str:
    """Write `data` as strict JSON, deflated, in base64. Browsers inflate it natively."""
    text = json.dumps(data, allow_nan=False, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode(), 4)).decode()


def rounded(values: Floats | float, digits: int) -> Any:
    """Round `values` to so many significant `digits`, or to whole numbers, as lists with None for NaN."""
    values = np.asarray(values, float)
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.rint(values * scale) / scale
    is_known = np.isfinite(short)
    return (short if is_known.all() else np.where(is_known, short, np.array(None))).tolist()
