"""Compiled functions of one product."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bayesprice.runtime.executables import executable
from bayesprice.runtime.pytree import take


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy in and out, in float64. Compiled without optimisation, unless called with `optimise=True`."""

    @functools.wraps(function)
    def for_one(arguments: tuple[Any, ...], _: Any) -> Any:
        return function(*arguments)

    def run(*arguments: Any, optimise: bool = False) -> Any:
        both = (arguments, (np.zeros(1),))
        with jax.enable_x64(True):
            return take(jax.tree.map(np.asarray, executable(for_one, both, optimise)(*both)), 0)

    return run
