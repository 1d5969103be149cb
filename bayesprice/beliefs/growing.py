"""Makes room in a product's knowledge for what its first periods did not have. Pure JAX."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.beliefs.belief import Posterior
from bayesprice.beliefs.changes import Rival
from bayesprice.beliefs.conjugate import Conjugate
from bayesprice.beliefs.drift import Bank
from bayesprice.beliefs.knowledge import Knowledge, named_term_variance
from bayesprice.beliefs.laplace import Anchor, Laplace
from bayesprice.demand.period import Observation


def with_term(known: Knowledge, name: str) -> Knowledge:
    """One more covariate, which was 0 until now. Works on any number of leading axes."""
    variance = named_term_variance(known.curve.conjugate)

    def grown(part: Any) -> Any:
        match part:
            case Conjugate():
                return replace(
                    part, mean_x=_longer(part.mean_x), xy=_longer(part.xy), xx=_wider(part.xx, 1 / variance)
                )
            case Bank():
                return replace(part, mean=_longer(part.mean), scale=_wider(part.scale, variance))
            case Posterior():
                return replace(part, mean=_longer(part.mean), cov=_wider(part.cov, variance * part.noise))
            case Rival():
                cov = _wider(part.cov, variance * part.before.noise)
                return replace(part, mean=_longer(part.mean), cov=cov, before=grown(part.before))
            case Laplace():
                period = replace(part.window.period, drivers=_longer(part.window.period.drivers))
                window, mean, cov = (
                    replace(part.window, period=period),
                    _longer(part.mean),
                    _wider(part.cov, variance),
                )
                return replace(part, mean=mean, cov=cov, anchor=grown(part.anchor), window=window)
            case Anchor():
                centre, gradient, stride = (
                    _longer(part.centre),
                    _longer(part.gradient),
                    _longer(part.stride, 1.0),
                )
                precision = _wider(part.precision, 1 / variance)
                return replace(part, centre=centre, gradient=gradient, precision=precision, stride=stride)
        return part

    parts = (Conjugate, Bank, Posterior, Rival, Laplace)
    belief = jax.tree.map(grown, known.belief, is_leaf=lambda part: isinstance(part, parts))
    return replace(known, belief=belief, curve=replace(known.curve, terms=(*known.curve.terms, name)))


def with_stock(known: Knowledge) -> Knowledge:
    """Room for stock-outs among the periods that are kept for refitting."""

    def grown(part: Any) -> Any:
        if isinstance(part, Observation) and part.sold_out is None:
            return replace(part, sold_out=jnp.zeros(part.units.shape, bool))
        return part

    return jax.tree.map(grown, known, is_leaf=lambda part: isinstance(part, Observation))


def _longer(vector: Array, value: float = 0.0) -> Array:
    return jnp.pad(vector, [(0, 0)] * (vector.ndim - 1) + [(0, 1)], constant_values=value)


def _wider(matrix: Array, corner: Any) -> Array:
    return jnp.pad(matrix, [(0, 0)] * (matrix.ndim - 2) + [(0, 1)] * 2).at[..., -1, -1].set(corner)
