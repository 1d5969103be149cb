"""The conjugate update of a linear regression: the paper's Kalman filter, equations 3 to 5.

The belief is kept as centred sums. They give the same θ and P as the paper's recursion, allow a flat
prior, and stay accurate when the price barely moves.

>>> belief = flat_prior(regressors=1)
>>> for price, log_units in [(1.0, 6.5), (2.0, 5.0), (3.0, 3.5)]:
...     belief = update(belief, jnp.array([price]), log_units)
>>> [round(value, 3) for value in estimate(belief).mean.tolist()]
[8.0, -1.5]
"""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bayesprice.beliefs.filters import Filter, Info, Line, Marginal
from bayesprice.beliefs.gaussian import KNOWN, Gaussian
from bayesprice.beliefs.likelihoods import Likelihood, Prediction
from bayesprice.beliefs.linalg import inner, invert, outer, times
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation
from bayesprice.runtime.pytree import floats, record, static

_NO_WEIGHT = 1e-6  # stands in for an intercept that nothing is known about


@record
class CentredSums:
    """Weighted means and centred sums of products of the regressors x and the response y."""

    weight: Array
    count: Array  # observations; a proper prior counts as one for each coefficient
    mean_x: Float[Array, " regressor"]
    mean_y: Array
    xx: Float[Array, "regressor regressor"]
    xy: Float[Array, " regressor"]
    yy: Array
    noise_guess: Array
    noise_weight: Array  # how many observations the guess is worth
    noise_known: bool = static(default=False)


@dataclass(frozen=True)
class Sums(Filter):
    """The fast path for conjugate demand that does not drift. With `flat`, it is least squares."""

    curve: Curve
    flat: bool
    proper: Array  # how many coefficients have a prior so tight that they cost no degree of freedom

    def init(self, prior: Gaussian) -> CentredSums:
        """The intercept's prior is flat, and the slopes' are independent."""
        belief = flat_prior(self.curve.size - 1, prior.noise, prior.dof)
        if self.flat:
            return belief
        precisions = prior.noise / jnp.diagonal(prior.cov)[1:]
        belief = with_slopes(belief, prior.mean[1:], jnp.diag(precisions))
        return replace(belief, count=floats(self.proper))

    def update(
        self, state: CentredSums, observation: Observation, likelihood: Likelihood
    ) -> tuple[CentredSums, Info]:
        x, fit = self.curve.regressors(observation.price, observation.period), solve(state)
        offset, row = x - state.mean_x, jnp.append(1.0, x)
        variance = 1 / jnp.maximum(state.weight, _NO_WEIGHT) + inner(offset, times(fit.inverse, offset))
        held, mean = estimate(state), state.mean_y + inner(fit.slopes, offset)
        heading = times(held.cov, row) / (fit.noise * variance)
        site = likelihood(
            Prediction(self.curve, held.mean, row, heading, mean, fit.noise * variance, fit.noise, fit.dof),
            observation,
        )
        state = update(state, x, site.value, site.weight / site.variance)
        return replace(state, yy=state.yy + site.squares), Info(site)

    def reset(self, state: CentredSums, held: Gaussian) -> CentredSums:
        return normal_prior(held.mean, held.cov / held.noise, held.noise, held.dof)

    def marginal(self, state: CentredSums) -> Marginal:
        if self.curve.terms:
            return Marginal.of(estimate(state))
        precision, keep = jnp.maximum(state.xx[0, 0], 1e-12), state.weight / (state.weight + 1)
        line = Line(state.mean_y, solve(state).slopes[0], state.mean_x[0], precision, keep)
        return Marginal.of(estimate(state), line=line)


@record
class Solution:
    """The regression solved for everything but the intercept."""

    slopes: Float[Array, " regressor"]
    inverse: Float[Array, "regressor regressor"]  # the slopes' covariance over σ²
    noise: Array
    dof: Array


def flat_prior(
    regressors: int, noise: ArrayLike = 1.0, noise_weight: ArrayLike = 0.0, noise_known: bool = False
) -> CentredSums:
    """No knowledge of the coefficients, so that the posterior is least squares.

    σ² is `noise` if `noise_known`. Otherwise it is learnt, from a guess of `noise` that is worth
    `noise_weight` observations, and that stands until there are residuals.
    """
    zero, zeros = floats(0.0), jnp.zeros(regressors)
    return CentredSums(
        zero, zero, zeros, zero, outer(zeros), zeros, zero, floats(noise), floats(noise_weight), noise_known
    )


def normal_prior(
    mean: ArrayLike,
    scale: ArrayLike,
    noise: ArrayLike = 1.0,
    noise_weight: ArrayLike = 0.0,
    noise_known: bool = False,
) -> CentredSums:
    """The prior N(θ₀, σ²P₀), with θ₀ `mean`, intercept first, and P₀ `scale`. σ² is as in `flat_prior`."""
    mean, precision = floats(mean), invert(floats(scale))[0]
    weight, mean_x = precision[0, 0], precision[0, 1:] / precision[0, 0]
    belief = flat_prior(mean.size - 1, noise, noise_weight, noise_known)
    belief = with_slopes(belief, mean[1:], precision[1:, 1:] - weight * outer(mean_x))
    mean_y = mean[0] + inner(mean_x, mean[1:])
    return replace(belief, weight=weight, count=floats(mean.size), mean_x=mean_x, mean_y=mean_y)


def with_slopes(belief: CentredSums, slopes: Array, precision: Array) -> CentredSums:
    """Add a normal prior on the slopes alone, with its precision in units of 1/σ²."""
    xy = times(precision, slopes)
    return replace(belief, xx=belief.xx + precision, xy=belief.xy + xy, yy=belief.yy + inner(slopes, xy))


def update(belief: CentredSums, x: Array, y: ArrayLike, weight: ArrayLike = 1.0) -> CentredSums:
    """Learn from one observation of y at the regressors x, whose variance is σ² / `weight` (Welford, 1962).

        W ← W + w      x̄ ← x̄ + (w / W) (x − x̄)      Sxy ← Sxy + w (1 − w / W) (x − x̄)(y − ȳ)

    x is [regressor]; Sxx, Syy and ȳ follow in the same way.
    """
    total = belief.weight + weight
    gain = weight / total
    keep = belief.weight * gain
    dx, dy = x - belief.mean_x, y - belief.mean_y
    return replace(
        belief,
        weight=total,
        count=belief.count + 1,
        mean_x=belief.mean_x + gain * dx,
        mean_y=belief.mean_y + gain * dy,
        xx=belief.xx + keep * outer(dx),
        xy=belief.xy + keep * dx * dy,
        yy=belief.yy + keep * dy * dy,
    )


def solve(belief: CentredSums) -> Solution:
    """β = Sxx⁻¹ Sxy, and σ² = (Syy − β·Sxy + prior squares) / dof.

    A regressor that never moved on its own gets a slope and a variance of zero.
    """
    inverse, pivots = invert(belief.xx)
    slopes = times(inverse, belief.xy)
    if belief.noise_known:
        return Solution(slopes, inverse, belief.noise_guess, floats(KNOWN))
    dof = jnp.maximum(belief.count - 1 - jnp.sum(pivots > 0), 0.0) + belief.noise_weight
    squares = jnp.maximum(belief.yy - inner(slopes, belief.xy), 0.0)
    squares += belief.noise_guess * belief.noise_weight
    noise = jnp.where(dof > 0, squares / jnp.where(dof > 0, dof, 1.0), belief.noise_guess)
    return Solution(slopes, inverse, jnp.maximum(noise, 1e-20), dof)


def estimate(belief: CentredSums) -> Gaussian:
    """The posterior over the intercept and the slopes: `mean` is θ, and `cov` is σ²P."""
    fit = solve(belief)
    lever = times(fit.inverse, belief.mean_x)
    corner = 1 / jnp.maximum(belief.weight, _NO_WEIGHT) + inner(belief.mean_x, lever)
    scale = jnp.block([[corner, -lever], [-lever[:, None], fit.inverse]])
    mean = jnp.append(belief.mean_y - inner(belief.mean_x, fit.slopes), fit.slopes)
    return Gaussian(mean, fit.noise * scale, fit.noise, fit.dof)
