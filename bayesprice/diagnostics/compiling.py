"""Compiled functions of one product."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesprice.runtime.batching import call
from bayesprice.runtime.pytree import take


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy in and out, in float64. Compiled without optimisation, unless called with `optimise=True`."""

    @functools.wraps(function)
    def for_one(arguments: tuple[Any, ...], _: Any) -> Any:
        return function(*arguments)

    def run(*arguments: Any, optimise: bool = False) -> Any:
        return take(call(for_one, arguments, np.zeros(1), optimise=optimise), 0)

    return run
