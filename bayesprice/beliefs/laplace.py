"""The Laplace approximation for any model: a normal at the posterior's mode.

`fit` takes a whole history. `Laplace` learns online: it refits its latest periods exactly, and folds each
older one into a quadratic only once the mode has had time to settle.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs.belief import KNOWN, Posterior
from bayesprice.beliefs.linalg import Matrix, Vector, inner, invert, outer, times
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation, Period
from bayesprice.pytree import all_finite, floats, record, select, take


@record
class Anchor:
    """All that is known besides the periods at hand, as a log density."""

    centre: Vector
    height: Array
    gradient: Vector
    precision: Matrix
    own_prior: Array  # 1 while a user's model's own prior is to be added, exactly
    stride: Vector  # the longest Newton step in each coordinate

    def quadratic(self, state: Vector) -> Array:
        offset = state - self.centre
        return self.height + inner(offset, self.gradient - times(self.precision, offset) / 2)

    def log_density(self, curve: Curve, state: Vector) -> Array:
        if not curve.model.prior:
            return self.quadratic(state)
        return self.quadratic(state) + self.own_prior * curve.model.log_prior(state[: curve.own_size])


class Mode(NamedTuple):
    mean: Vector
    cov: Matrix
    log_evidence: Array
    converged: Array


@record
class Laplace:
    """A normal belief, with the latest periods that it is still refitted on."""

    mean: Vector
    cov: Matrix
    log_evidence: Array
    anchor: Anchor
    window: Observation  # oldest first
    weights: Array  # 0 for an empty place

    def observe(self, curve: Curve, seen: Observation, weight: ArrayLike = 1.0) -> Self:
        oldest = _absorbed(self.anchor, curve, self.mean, take(self.window, 0), self.weights[0])
        anchor = select((self.weights[0] > 0) & all_finite(oldest), oldest, self.anchor)
        row = as_row(seen, self.window.sold_out is not None)
        window = jax.tree.map(lambda rows, new: jnp.append(rows[1:], new[None], axis=0), self.window, row)
        weights = jnp.append(self.weights[1:], weight)
        # Among rival hypotheses some never settle, and the next period carries on their climb anyway.
        iterations = 40 if curve.model.hypotheses == 1 else 4
        mode = fit(curve, anchor, window, weights, self.mean, tolerance=1e-4, iterations=iterations)
        updated = Laplace(mode.mean, mode.cov, mode.log_evidence, anchor, window, weights)
        return select(seen.is_evidence & all_finite(mode[:3]), updated, self)  # type: ignore[return-value]

    def posterior(self, curve: Curve, period: Period) -> Posterior:
        return Posterior(self.mean, self.cov, floats(1.0), floats(KNOWN))

    def restarted(self, mean: Vector, cov: Matrix) -> "Laplace":
        """The belief that has this normal for all its knowledge."""
        zero = floats(0.0)
        anchor = Anchor(mean, zero, jnp.zeros_like(mean), invert(cov)[0], zero, self.anchor.stride)
        return Laplace(mean, cov, zero, anchor, self.window, jnp.zeros_like(self.weights))


def prior_anchor(curve: Curve, mean: Vector, cov: Matrix, flat: bool = False) -> Anchor:
    """The prior. A flat one is merely very wide, so that the mode is always finite."""
    precision, pivots = invert(cov)
    height = -jnp.sum(jnp.log(jnp.where(pivots > 0, pivots, 1.0))) / 2
    own_prior = bool(curve.model.prior) and not flat
    if own_prior:
        precision = precision * outer(jnp.arange(curve.size) >= curve.own_size)
    stride = 0.3 * jnp.sqrt(jnp.diagonal(cov))
    return Anchor(
        mean, height, jnp.zeros_like(mean), precision * (1e-7 if flat else 1), floats(own_prior), stride
    )


def start(mean: Vector, cov: Matrix, anchor: Anchor, example: Observation, window: int) -> Laplace:
    """A belief with an empty window, for periods shaped like `example`."""
    row = as_row(example, example.sold_out is not None)
    rows = jax.tree.map(lambda leaf: jnp.repeat(leaf[None], window, axis=0), row)
    return Laplace(mean, cov, floats(0.0), anchor, rows, jnp.zeros(window))


def as_row(seen: Observation, with_stock: bool) -> Observation:
    """An observation with the types that a window stores."""
    sold_out = jnp.asarray(False if seen.sold_out is None else seen.sold_out) if with_stock else None
    return Observation(floats(seen.price), floats(seen.units), jax.tree.map(floats, seen.period), sold_out)


def log_likelihoods(curve: Curve, state: Vector, rows: Observation, weights: Array) -> Array:
    """Each period's weighted log likelihood."""
    # An unused row borrows a used one, since even a masked NaN would spoil the gradient.
    spare = take(rows, jnp.argmax(weights))

    def one(seen: Observation, weight: Array) -> Array:
        seen = select(weight > 0, seen, spare)
        value = curve.log_likelihood(curve.theta(state, seen.period.drivers), seen)
        return jnp.where(weight > 0, weight * value, 0.0)

    return jax.vmap(one)(rows, weights)


def fit(
    curve: Curve,
    anchor: Anchor,
    rows: Observation,
    weights: Array,
    guess: Vector,
    tolerance: float = 1e-11,
    iterations: int = 200,
) -> Mode:
    """The posterior's mode and curvature, given these periods."""

    def log_density(state: Vector) -> Array:
        return anchor.log_density(curve, state) + jnp.sum(log_likelihoods(curve, state, rows, weights))

    return climb(log_density, guess, anchor.stride, tolerance, iterations)


class _Climb(NamedTuple):
    state: Vector
    height: Array
    cov: Matrix
    log_volume: Array
    step: Vector
    promise: Array  # the rise that the next step should bring
    iteration: Array


def climb(
    log_density: Callable[[Vector], Array], guess: Vector, stride: Vector, tolerance: float, iterations: int
) -> Mode:
    """Newton's method, with steps no longer than `stride`, shortened until they climb."""

    def with_gradient(state: Vector) -> tuple[Vector, tuple[Array, Vector]]:
        height, gradient = jax.value_and_grad(log_density)(state)
        return gradient, (height, gradient)

    def advance(last: _Climb) -> _Climb:
        state = last.state + last.step
        hessian, (height, gradient) = jax.jacfwd(with_gradient, has_aux=True)(state)
        cov, pivots = invert(-hessian)
        step = times(cov, gradient)
        step /= jnp.maximum(1.0, jnp.max(jnp.abs(step) / stride))
        log_volume = -jnp.sum(jnp.log(jnp.where(pivots > 0, pivots, 1.0))) / 2
        moved = _Climb(state, height, cov, log_volume, step, inner(step, gradient), last.iteration + 1)
        stayed = last._replace(step=last.step / 4, promise=last.promise / 4, iteration=last.iteration + 1)
        rounding = 64 * jnp.finfo(height.dtype).eps * jnp.abs(height)
        return select((height >= last.height - rounding) & all_finite(moved), moved, stayed)

    # NumPyro's binomial has the wrong derivative at a logit of exactly 0, where a guess may well lie.
    nudge = 1e-6 * stride
    first = _Climb(
        guess, floats(-jnp.inf), jnp.diag(stride**2), floats(0.0), nudge, floats(1.0), jnp.array(0)
    )
    top = jax.lax.while_loop(
        lambda at: (at.promise > tolerance) & (at.iteration < iterations), advance, first
    )
    converged = (top.promise < 1e-3) & jnp.isfinite(top.height)
    return Mode(top.state, top.cov, top.height + top.log_volume, converged)


def _absorbed(anchor: Anchor, curve: Curve, state: Vector, seen: Observation, weight: Array) -> Anchor:
    """Add one period's score and information at `state`. Unlike its Hessian, that is never indefinite."""
    theta, loading = curve.theta(state, seen.period.drivers), curve.loading(seen.period.drivers)
    height, score = jax.value_and_grad(curve.log_likelihood)(theta, seen)
    direction = curve.sensitivity(theta, seen.price, seen.period.context)
    information = level_information(curve, theta, seen)
    rest = score - inner(score, curve.level) * direction
    precision = information * outer(times(loading.T, direction)) + outer(times(loading.T, rest))
    gradient = anchor.gradient - times(anchor.precision, state - anchor.centre)
    return replace(
        anchor,
        centre=state,
        height=anchor.quadratic(state) + weight * height,
        gradient=gradient + weight * times(loading.T, score),
        precision=anchor.precision + weight * precision,
    )


def level_information(curve: Curve, theta: Array, seen: Observation) -> Array:
    """What a period teaches about the level. A stock-out teaches less, by how much it binds."""
    information = curve.information(theta, seen.price, seen.period.context)
    if seen.sold_out is not None:
        bend = jax.hessian(lambda shift: curve.log_likelihood(theta + shift * curve.level, seen))(floats(0.0))
        information = jnp.where(curve.is_bound(seen), -bend, information)
    return jnp.maximum(information, 1e-9)
