"""Products borrow strength: one hierarchical model of the whole shop, in NumPy.

Each product has effects ψ = (lasting elasticity with its rivals' prices moving along, deal lift, carry-over,
the bias of the seller's prices, the bias of our own, and the pull of rivals' prices and of their deals). Its
sales give a Gaussian message about φ = Mψ, the coefficients that its filter holds.

    ψᵢ = Xᵢ μ + τ uᵢ        uᵢ ~ N(0, I), with heavy tails on the elasticity        μ ~ a mixture of normals

μ holds the shop's mean of each effect, and how far elasticities follow margins. The curve's shape adds to φ.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesprice.beliefs.pooling import Message, Shared, layout, shape_chances, shape_offsets
from bayesprice.demand.regression import USUAL_ELASTICITY
from bayesprice.demand.terms import (
    ADVISED,
    CARRY_OVER,
    DEAL,
    RANDOM,
    SHAPES,
    SUBSTITUTE_DEALS,
    SUBSTITUTES,
)
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats
from bayesprice.shop.prices.tracks import Tracks
from bayesprice.shop.shrinkage import from_category

# Places in μ; all but the last are in ψ.
ELASTICITY, LIFT, CARRY, BIAS, OWN_BIAS, RIVALRY, RIVAL_LIFT, FOLLOWS_MARGIN = range(8)
_EFFECTS, SHOP_WIDE = FOLLOWS_MARGIN, FOLLOWS_MARGIN + 1

# The rows of M. The filter's slope is that of the seller's prices, and so holds their bias.
_UNIT = np.eye(_EFFECTS)
_COEFFICIENTS = {
    "slope": _UNIT[ELASTICITY] + _UNIT[BIAS],
    DEAL: _UNIT[LIFT],
    CARRY_OVER: _UNIT[CARRY],
    ADVISED: _UNIT[OWN_BIAS] - _UNIT[BIAS],
    RANDOM: -_UNIT[BIAS],
    SUBSTITUTES: _UNIT[RIVALRY],
    SUBSTITUTE_DEALS: _UNIT[RIVAL_LIFT],
    "correction": -_UNIT[BIAS],
} | dict.fromkeys(SHAPES, np.zeros(_EFFECTS))

# Priors on μ, as (chance, mean, standard deviation).
_ANY_SHOP = (USUAL_ELASTICITY, 1.2)  # the weak prior that demand falls
# A seller's prices suggest the elasticity −1 / margin: (chance, spread as a share of it). Otherwise nothing,
# since real supermarkets price far below that (Hoch, Drèze and Purk, 1994).
_MARGIN_TRUSTED = ((0.65, 0.093), (0.2, 0.3))
_MARGIN_ERROR = 0.3  # how far one product's margin misleads, as a share. It averages out in a large shop
_LIFTS = ((0.4, 0.0, 0.02), (0.6, 0.3, 0.3))  # a deal does nothing besides its price, or it is displayed too
_CARRIES = ((0.5, 0.0, 0.05), (0.5, -0.7, 1.0))  # shoppers stock up, or they do not
# A category is only a heading, or its products compete.
_RIVALRIES, _RIVAL_LIFTS = ((0.5, 0.0, 0.02), (0.5, 1.2, 1.0)), ((1.0, 0.0, 0.15),)
_RIVAL_LIFT_SPREAD = 0.08
_FOLLOWS_MARGIN = (0.3, 0.4)  # 1 if every product's price is right, and 0 if margins say nothing
# The bias as a multiple of the shop's leeway, where prices did not follow demand and where they did.
_BIASES, _BIAS_SPREADS = (0.08, 0.7), (0.02, 0.12)
_OWN_BIAS_SPREAD = 0.05
# Our moves follow past sales, and so past shocks; twice as much where those are large enough to follow.
_OWN_BIAS = 0.15
_PICKY = 0.02  # the chance that a seller who follows only some advice picks it by demand

# Log-normal priors on how much products differ, as (median, standard deviation of the log).
_SPREADS = {LIFT: (0.1, 1.0), CARRY: (0.08, 1.0), ELASTICITY: (0.45, 0.45), RIVALRY: (0.1, 1.2)}
_GRID = np.linspace(-3.0, 2.5, 12)  # in those standard deviations
_TAILS = 4.0  # degrees of freedom of elasticities about the shop's, so that an exception is not dragged along
# For each bent shape, the effects whose spreads each round of Gauss-Newton learns anew.
_ROUNDS: dict[int, list[tuple[int, ...]]] = {1: [()], 2: [(), (ELASTICITY,), (), ()]}
_SAMPLE = 256  # products that settle the spreads
_ONE_SHAPE = 64  # products that count as one opinion each on the shape; more only repeat each other
_OTHER_SHAPE = 0.05  # the chance that a product's shape is not its shop's
_MISLEADS = (
    0.2,
    0.6,
)  # as the chance that prices followed demand passes these, a convex look is doubted
_CONVEX_DOUBTED = 2 / 3  # of its prior chance, which then goes to the line


_Prior = tuple[Floats, Floats, Floats]


class Pooled(NamedTuple):
    shared: Shared  # each product's prior
    mean: Floats  # of μ
    sd: Floats


class Standing(NamedTuple):
    """What is known of each product besides its sales."""

    implied: Floats  # the elasticity that its margin suggests, or NaN
    others: Floats  # its rivals' share of its category's takings
    category: np.ndarray
    tracks: Tracks


class _Products(NamedTuple):
    """The messages about ψ, and Xᵢ."""

    precision: Floats  # [product, effect, effect]
    score: Floats  # [product, effect]
    design: Floats  # [product, effect, μ]


class _Solved(NamedTuple):
    log_evidence: float
    mean: Floats  # of μ
    cov: Floats
    gain: Floats  # [product, effect, effect]: the covariance of ψ given μ
    own: Floats  # [product]: each product's log evidence at that mean


class _Fit(NamedTuple):
    """Under one shape, for which φ = offset + maps · ψ."""

    maps: Floats
    offset: Floats
    spreads: Floats  # [product, effect]
    solved: _Solved
    effects: Floats  # the posterior mean of ψ


def usable(message: Message) -> Message:
    """With nothing said where a fit failed, or where rounding left a precision just below zero."""
    is_finite = np.isfinite(message.precision).all(axis=(1, 2)) & np.isfinite(message.score).all(axis=1)
    values, vectors = np.linalg.eigh(np.where(is_finite[:, None, None], message.precision, 0.0))
    precision = (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.mT
    return Message(precision, np.where(is_finite[:, None], message.score, 0.0), None)


def variance_of_sum(variance: Floats, loadings: Floats, product: np.ndarray) -> float:
    """Of figures with these variances, and these loadings on `Posterior.common`.

    Its columns are the shop's, then any that only one product's zones share, then the shapes'.
    """
    is_shop, parent = is_shop_wide(loadings.shape[1]), np.unique(product, return_inverse=True)[1]
    own = np.maximum(variance - np.sum(loadings**2, axis=1), 0.0).sum()
    by_product = sum(np.sum(np.bincount(parent, column) ** 2) for column in loadings.T[~is_shop])
    return float(own + by_product + np.sum(loadings[:, is_shop].sum(axis=0) ** 2))


def is_shop_wide(columns: int) -> np.ndarray:
    place = np.arange(columns)
    return (place < SHOP_WIDE) | (place >= SHOP_WIDE + _EFFECTS) | (columns < SHOP_WIDE + _EFFECTS)


def pool(message: Message, terms: tuple[str, ...], standing: Standing) -> Pooled:
    """`message` has products first, and is `usable`."""
    implied, others, category, tracks = standing
    count, bias_scale = len(implied), tracks.bias_scale[0]
    centre = float(np.clip(np.nanmedian(implied), -8.0, -1.05)) if np.isfinite(implied).any() else np.nan
    design = np.tile(np.eye(_EFFECTS, _EFFECTS + 1), (count, 1, 1))
    design[:, ELASTICITY, FOLLOWS_MARGIN] = np.nan_to_num(np.clip(implied, 2 * centre, centre / 2) - centre)
    prior = _prior(centre, tracks, bool(others.any()))
    maps = np.tile([_COEFFICIENTS[name] for name in layout(terms)], (count, 1, 1))
    maps[:, 0, RIVALRY] = -others
    typical = [
        *(_SPREADS[effect][0] for effect in (ELASTICITY, LIFT, CARRY)),
        np.interp(tracks.reaction[0], (0, 1), _BIAS_SPREADS) * bias_scale,
        _OWN_BIAS_SPREAD,
        _SPREADS[RIVALRY][0],
        _RIVAL_LIFT_SPREAD,
    ]
    chances = shape_chances(terms)
    line = _fit(
        message,
        design,
        maps,
        0 * message.score,
        np.tile(typical, (count, 1)),
        prior,
        (ELASTICITY, LIFT, CARRY, RIVALRY, ELASTICITY),
    )
    fits = [
        line,
        *(
            _bent(
                message,
                design,
                partial(
                    shape_offsets, terms, reference_elasticity=tracks.reference_elasticity[:, None], xp=np
                ),
                shape,
                line,
                prior,
            )
            for shape in range(1, len(chances))
        ),
    ]
    fits = [_within_categories(fit, design, category) for fit in fits]
    solved = [fit.solved for fit in fits]

    misled = np.interp(tracks.reaction[0], _MISLEADS, (0.0, 1.0)) * np.isfinite(tracks.least_depth).any()
    weights, log_weights = _shape_weights(*_doubting_convexity(solved, chances, misled))
    means = [fit.offset + _times(fit.maps, design @ fit.solved.mean) for fit in fits]
    commons = [fit.maps @ design @ np.linalg.cholesky(fit.solved.cov) for fit in fits]
    factors = [fit.maps * fit.spreads[:, None] for fit in fits]
    mean, cov = _moments(
        weights, np.array([one.mean for one in solved]), np.array([one.cov for one in solved])
    )
    shared = Shared(
        log_weights, np.stack(means, axis=1), np.stack(factors, axis=1), np.stack(commons, axis=1)
    )
    return Pooled(shared, mean, np.sqrt(np.diag(cov)))


def _fit(
    message: Message,
    design: Floats,
    maps: Floats,
    offset: Floats,
    spreads: Floats,
    prior: _Prior,
    free: tuple[int, ...],
) -> _Fit:
    """`free` are the effects whose spreads are learnt."""
    bent = _times(message.precision, offset)
    products = _Products(maps.mT @ message.precision @ maps, _times(maps.mT, message.score - bent), design)
    spreads = _spreads(products, spreads, prior, free) if free else spreads
    solved, fit = _solve(products, spreads, prior), np.sum(offset * (message.score - bent / 2), axis=1)
    solved = solved._replace(log_evidence=solved.log_evidence + fit.sum(), own=solved.own + fit)
    return _Fit(maps, offset, spreads, solved, _effects(products, solved))


def _within_categories(fit: _Fit, design: Floats, category: np.ndarray) -> _Fit:
    """Move each product's prior towards its category's, as far as categories are seen to differ."""
    offset, spreads, departures = fit.offset, fit.spreads.copy(), fit.effects - design @ fit.solved.mean
    for effect in (ELASTICITY, RIVALRY):
        after, before = fit.solved.gain[:, effect, effect], fit.spreads[:, effect] ** 2
        precision = np.maximum(1 / after - 1 / before, 0.0)
        found = from_category(precision, departures[:, effect] / after, before, category)
        offset, spreads[:, effect] = offset + fit.maps[..., effect] * found.mean[:, None], found.variance**0.5
    return fit._replace(offset=offset, spreads=spreads)


def _bent(
    message: Message,
    design: Floats,
    offsets: Callable[[Floats], Floats],
    shape: int,
    line: _Fit,
    prior: _Prior,
) -> _Fit:
    """A shape's terms follow from the elasticity, so Gauss-Newton linearises them at its estimate.

    They move with the filter's own slope, so that a bend in the curve says nothing of the history's bias.
    """
    fit, slope = line, line.maps[:, 0]
    for free in _ROUNDS[shape]:
        filters = np.sum(fit.effects * slope, axis=1, keepdims=True)
        elasticity = np.clip(filters - fit.effects[:, [BIAS]], -15.0, -0.3)
        below, offset, above = (offsets(share * elasticity)[shape] for share in (0.9, 1.0, 1.1))
        rise = (above - below) / (0.2 * elasticity)
        maps, offset = line.maps + rise[..., None] * slope[:, None], offset - rise * filters
        fit = _fit(message, design, maps, offset, fit.spreads, prior, free)
    return fit


def _doubting_convexity(
    solved: list[_Solved], chances: Floats, misled: float
) -> tuple[list[_Solved], Floats]:
    """Regular prices that followed demand look flat beside deals, and so any curve looks convex.

    As far as that is suspected, the sales get no say in it, and the more cautious line is favoured.
    """
    if len(solved) == 1:
        return solved, chances
    line, convex, concave = solved
    convex = convex._replace(
        log_evidence=convex.log_evidence + misled * (line.log_evidence - convex.log_evidence),
        own=convex.own + misled * (line.own - convex.own),
    )
    return [line, convex, concave], chances + misled * _CONVEX_DOUBTED * chances[1] * np.array([1, -1, 0])


def _shape_weights(solved: list[_Solved], chances: Floats) -> tuple[Floats, Floats]:
    """The chance of each shape for the shop; and each product's log prior for it, from the other products."""
    own = np.stack([one.own for one in solved], axis=1)
    any_shape = np.logaddexp.reduce(own + np.log(chances), axis=1, keepdims=True)
    votes = np.logaddexp(own + np.log1p(-_OTHER_SHAPE), any_shape + np.log(_OTHER_SHAPE))
    total = np.array([one.log_evidence for one in solved]) + np.sum(votes - own, axis=0)
    temper = max(len(own) / _ONE_SHAPE, 1.0)
    others = _softmax(np.log(chances) + (total - votes) / temper)
    return _softmax(np.log(chances) + total / temper), np.log(others + _OTHER_SHAPE * (chances - others))


def _prior(centre: float, tracks: Tracks, has_substitutes: bool) -> _Prior:
    """The chances [component], means and variances [component, μ] of the prior on μ."""
    error = _MARGIN_ERROR / np.sqrt(len(tracks.usual))
    trusted = [(chance, centre, -np.hypot(share, error) * centre) for chance, share in _MARGIN_TRUSTED]
    trusted *= not np.isnan(centre)
    elasticities = [*trusted, (1 - sum(one[0] for one in trusted), *_ANY_SHOP)]
    reaction = float(np.clip(tracks.reaction[0], 1e-3, 1 - 1e-3))
    biases = [
        (chance, 0.0, size * tracks.bias_scale[0] + 1e-3)
        for chance, size in zip((1 - reaction, reaction), _BIASES, strict=True)
    ]
    picky = _PICKY * (tracks.followed[0] < 0.95) + 1e-9
    ours = [(1 - picky, 0.0, _OWN_BIAS * (1 + reaction)), (picky, 0.0, 1.0)]
    rest = ours, _RIVALRIES[: 1 + has_substitutes], _RIVAL_LIFTS, [(1.0, *_FOLLOWS_MARGIN)]
    table = np.array(list(itertools.product(elasticities, _LIFTS, _CARRIES, biases, *rest)))
    return table[..., 0].prod(axis=1), table[..., 1], table[..., 2] ** 2


def _solve(products: _Products, spreads: Floats, prior: _Prior) -> _Solved:
    """Integrate out each uᵢ, and then μ under each component of its prior.

    With G = (Λ + τ⁻²)⁻¹, a product's message about Xᵢμ has precision Λ − ΛGΛ and score η − ΛGη.
    """
    precision, score, design = products
    scales = spreads[:, :, None] * spreads[:, None]
    inside = np.eye(_EFFECTS) + precision * scales
    gain = np.linalg.inv(inside) * scales
    kept = np.eye(_EFFECTS) - precision @ gain
    constants = (np.sum(score * _times(gain, score), axis=1) - np.linalg.slogdet(inside)[1]) / 2
    each, scores = design.mT @ kept @ precision @ design, _times(design.mT @ kept, score)

    chances, means, variances = prior
    total = each.sum(axis=0) + np.eye(_EFFECTS + 1) / variances[:, None]
    pulled, covs = scores.sum(axis=0) + means / variances, np.linalg.inv(total)
    centres = _times(covs, pulled)
    fits = (
        np.sum(centres * pulled - means**2 / variances - np.log(variances), axis=1)
        - np.linalg.slogdet(total)[1]
    )
    logs = np.log(chances) + fits / 2
    mean, cov = _moments(_softmax(logs), centres, covs)
    own = constants + scores @ mean - each @ mean @ mean / 2
    return _Solved(np.logaddexp.reduce(logs) + constants.sum(), mean, cov, gain, own)


def _effects(products: _Products, solved: _Solved) -> Floats:
    """Each product's posterior mean of ψ."""
    centre = products.design @ solved.mean
    return centre + _times(solved.gain, products.score - _times(products.precision, centre))


def _spreads(products: _Products, spreads: Floats, prior: _Prior, free: tuple[int, ...]) -> Floats:
    """τ for each product: each effect's root mean square on a grid, and a wider one for each exception."""
    sample = np.unique(np.linspace(0, len(spreads) - 1, _SAMPLE).astype(int))
    typical, widths = spreads.min(axis=0), np.ones_like(spreads)

    def widen() -> None:
        solved = _solve(products, typical * widths, prior)
        offset = (_effects(products, solved) - products.design @ solved.mean)[:, ELASTICITY]
        square = (offset**2 + solved.gain[:, ELASTICITY, ELASTICITY]) / typical[ELASTICITY] ** 2
        widths[:, ELASTICITY] = np.sqrt(np.maximum((_TAILS + square) / (_TAILS + 1), 1.0))

    widen()
    few = take(products, sample)
    for effect in free:
        if few.precision[:, effect, effect].max() > 1e-6:
            grid = _SPREADS[effect][0] * np.exp(_SPREADS[effect][1] * _GRID)
            trials = np.where(np.arange(_EFFECTS) == effect, grid[:, None], typical)
            logs = [_solve(few, trial * widths[sample], prior).log_evidence for trial in trials]
            typical[effect] = np.sqrt(_softmax(logs - _GRID**2 / 2) @ grid**2)
    widen()
    return typical * widths


def _moments(weights: Floats, means: Floats, covs: Floats) -> tuple[Floats, Floats]:
    offsets = means - weights @ means
    return weights @ means, np.tensordot(weights, covs + offsets[:, :, None] * offsets[:, None], 1)


def _softmax(logs: Floats) -> Floats:
    return np.exp(logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]
