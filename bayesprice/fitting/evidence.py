"""What a whole file says about drift rates and calendar effects, by marginal likelihood.

Log units are taken to be normal here, whatever the model, since only the sizes of effects are wanted.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs.constants import DEFAULTS
from bayesprice.beliefs.gaussian import condition
from bayesprice.beliefs.linalg import invert, outer
from bayesprice.beliefs.outages import trickle
from bayesprice.demand.curve import TILTING_TERM
from bayesprice.demand.period import Observation
from bayesprice.fitting.design import EFFECTS, FRESH_CUT, Design
from bayesprice.fitting.history import padded
from bayesprice.fitting.ragged import means, medians, owners, places, totals
from bayesprice.runtime.batching import call, padded_length
from bayesprice.runtime.pytree import Leaf, stack, take
from bayesprice.sales.table import Floats, Sales

_SAMPLE_CELLS, _LONGEST = 16_384, 1024  # a sample this large settles the few numbers wanted
_QUICK_CELLS = 4096  # above this, optimising the compiled search pays
_STEPS, _LEARNING_RATE = 30, 0.5
_CONVINCING = 3.0  # the log marginal likelihood that an effect must add
_CUT_PER_PERIOD = 0.01  # more for the rush after a cut, which a bend in the curve can mimic
_START_RATES, _FASTEST = (0.05, 0.05), (3.0, 0.2)  # a faster slope would only mimic uneven noise
_SLOW = 0.003  # stands in for a rate that the file does not show
# The moving filters' rates, in multiples of the file's.
_LEVEL_DRIFTS = ((1 / 6, 0), (1, 0), (6, 0), (1 / 6, 1), (1, 1), (1, 10))
_BOTH_DRIFT = ((1, 0), (1 / 6, 1 / 2), (1, 1 / 3), (1, 1), (1, 3), (6, 1))


class Evidence(NamedTuple):
    """The bank of rates for a file, and the prior variance, over σ², of each effect that it shows."""

    rates: Floats
    chances: Floats
    effects: dict[str, float]


class _Sample(NamedTuple):
    columns: Leaf  # 1, relative price, the drivers, then log units
    gap: Leaf  # [product, period]
    used: Leaf  # [product, period]
    membership: Leaf  # [effect, column]
    fixed: Leaf  # the prior variance of what is not an effect


def log_units(sales: Sales) -> tuple[Floats, np.ndarray]:
    """Log units, per visitor where those are known, and which rows count."""
    used = np.ones(len(sales.units), bool) if sales.stock is None else ~(sales.stock <= 0)
    has_zero = totals(owners(sales), used & (sales.units == 0), len(sales.products)) > 0
    if has_zero.any():
        # Outages would pass for fast drift, and for noise.
        usual = medians(owners(sales), sales.units, len(sales.products))
        used &= ~(
            sales.units
            <= trickle(np.where(has_zero & (usual >= DEFAULTS.good_seller), usual, np.nan))[owners(sales)]
        )
    units = np.maximum(sales.units + 0.5 * has_zero[owners(sales)], 1e-300)
    if sales.visitors is None:
        return np.where(used, np.log(units), 0.0), used
    used &= sales.visitors > 0
    return np.where(used, np.log(units / (np.maximum(sales.visitors - sales.units, 0) + 0.5)), 0.0), used


def noise_guesses(sales: Sales, design: Design) -> Floats:
    """A rough σ² for each product, from changes between periods, which drift hardly touches."""
    logs, used = log_units(sales)
    pair = (places(sales) > 0) & used & np.roll(used, 1)
    owner, count = owners(sales)[pair], len(sales.products)
    dy = np.diff(logs, prepend=0.0)[pair]
    dx = np.diff(sales.price, prepend=0.0)[pair] / design.usual_price[owner]
    slopes = totals(owner, dx * dy, count) / (totals(owner, dx * dx, count) + 1e-9)
    own = np.pi / 4 * means(owner, np.abs(dy - slopes[owner] * dx), count) ** 2
    weight = np.maximum(np.bincount(owner, minlength=count) - 2, 0)
    typical = np.median(own[weight >= 3]) if np.any(weight >= 3) else 0.1
    return np.exp((weight * np.log(own + 1e-6) + 3 * np.log(typical + 1e-6)) / (weight + 3))


def weigh(sales: Sales, design: Design, rows: Observation, asked: set[str], drifting: bool) -> Evidence:
    """Fit the size of each effect and both rates, then drop in turn those that the file does not show."""
    optional = [effect for effect in design.effects if effect not in asked]
    names = ["level", "slope", *optional]
    on = np.array([drifting, drifting, *(True for _ in optional)], float)
    sample = _sampled(sales, design, rows, optional)
    if sample is None or not on.any():
        return Evidence(*_bank(0.0, 0.0, 0.5, drifting), {})
    one = take(sample, None)
    sizes = np.log([*_START_RATES, *(1.0 for _ in optional), 1.0])
    sizes = call(_maximised, (sizes, on), one, optimise=sample.used.size > _QUICK_CELLS)[0]
    hurdles = _CONVINCING + _CUT_PER_PERIOD * np.sum(sample.used) * (np.array(names) == FRESH_CUT)
    while on.any():
        trials = np.vstack([on, on * (1 - np.eye(len(on)))])
        evidences = call(_log_evidences, (sizes, trials), one)[0]
        margins = np.where(on > 0, evidences[0] - evidences[1:] - hurdles, np.inf)
        if not margins.min() < 0:
            break
        on[np.argmin(margins)] = 0.0
    found = dict(zip(names, (np.exp(sizes[:-1]) * on).tolist(), strict=True))
    bank = _bank(found.pop("level"), found.pop("slope"), 1 / (1 + np.exp(sizes[-1])), drifting)
    return Evidence(*bank, {effect: size for effect, size in found.items() if size > 0})


def _bank(level: float, slope: float, still: float, drifting: bool) -> tuple[Floats, Floats]:
    """Speeds around the file's own, from which each product picks. The first is always no drift."""
    if not drifting:
        return np.zeros((1, 2)), np.ones(1)
    moving: Any
    if slope:
        moving, chances = np.array(_BOTH_DRIFT) * (level or _SLOW, slope), np.array([1, 1, 1, 2, 1, 1])
    elif level:
        moving, chances = np.array(_LEVEL_DRIFTS) * (level, _SLOW), np.array([1, 2, 1, 0.05, 0.1, 0.05])
    else:
        moving, chances, still = DEFAULTS.rates[1:], np.array(DEFAULTS.rate_chances[1:]), 0.9
    still = float(np.clip(still, 0.05, 0.9))
    return np.array([(0.0, 0.0), *moving]), np.append(still, (1 - still) * chances / chances.sum())


def _sampled(sales: Sales, design: Design, rows: Observation, optional: list[str]) -> _Sample | None:
    logs, used = log_units(sales)
    eligible = np.flatnonzero(totals(owners(sales), used, len(sales.products)) >= 10)
    if not eligible.size:
        return None
    length = int(min(padded_length(np.quantile(sales.lengths[eligible], 0.9)), _LONGEST))
    size = min(_SAMPLE_CELLS // length, next((n for n in (1, 16, 48) if n >= eligible.size), 128))
    chosen = eligible[np.unique(np.linspace(0, eligible.size - 1, min(size, eligible.size)).astype(int))]
    count = np.pad(np.minimum(sales.lengths[chosen], length), (0, size - chosen.size))
    chosen = np.pad(chosen, (0, size - chosen.size), mode="edge")
    with_logs = Observation(rows.price, np.where(used, logs, np.nan), rows.period)
    block = padded(with_logs, sales.offsets[chosen + 1] - count, count, length)
    is_used = ~np.isnan(block.units)
    price = block.price / design.usual_price[chosen, None] - 1
    drivers = block.period.drivers * np.where(np.array(design.terms) == TILTING_TERM, price[..., None], 1.0)
    centred = np.nan_to_num(block.units - np.nanmean(logs[used]))
    columns = np.dstack([np.ones_like(price), price, drivers, centred])
    membership = np.reshape(
        [np.isin(design.terms, EFFECTS[effect]) for effect in optional], (len(optional), drivers.shape[-1])
    ).astype(bool)
    fixed = np.append([1e8, 1e4], DEFAULTS.term_variance * ~membership.any(axis=0))
    return _Sample(
        columns, block.period.gap, 1.0 * is_used, np.pad(1.0 * membership, ((0, 0), (2, 0))), fixed
    )


def _maximised(start: tuple[Array, Array], sample: _Sample) -> Array:
    import optax

    sizes, on = start
    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, _STEPS, alpha=0.1), b1=0.6, b2=0.8)
    still = _whitened(jnp.zeros(2), sample)

    def step(carry: tuple[Array, optax.OptState], _: None) -> tuple[tuple[Array, optax.OptState], None]:
        sizes, state = carry
        gradient = jax.grad(_log_evidence)(sizes, on, sample, still)
        updates, state = optimiser.update(-jnp.nan_to_num(gradient), state)
        sizes = sizes + updates
        return (sizes.at[:2].min(np.log(_FASTEST)), state), None

    return jax.lax.scan(step, (sizes, optimiser.init(sizes)), length=_STEPS)[0][0]


def _log_evidences(trials: tuple[Array, Array], sample: _Sample) -> Array:
    still = _whitened(jnp.zeros(2), sample)
    return jax.lax.map(lambda on: _log_evidence(trials[0], on, sample, still), trials[1])


def _log_evidence(sizes: Array, on: Array, sample: _Sample, still: tuple[Array, Array]) -> Array:
    """`sizes` are logs: two rates, each effect's variance, and the odds that a product drifts at all."""
    variances = jnp.exp(sizes[:-1]) * on
    prior_sd = jnp.append(jnp.sqrt(sample.fixed + variances[2:] @ sample.membership + 1e-12), 1.0)
    ridge = jnp.diag(jnp.append(jnp.ones(sample.fixed.size), 0.0))

    def one(gram: Array, log_volume: Array, count: Array) -> Array:
        pivots = invert(gram * outer(prior_sd) + ridge)[1]
        squares = pivots[-1] + 1e-6 * count + 1e-12
        return (
            -(log_volume + jnp.sum(jnp.log(pivots[:-1])) + jnp.maximum(count - 1, 0) * jnp.log(squares)) / 2
        )

    grams, log_volumes = stack(still, _whitened(variances[:2], sample))
    found = jax.vmap(jax.vmap(one), (0, 0, None))(grams, log_volumes, jnp.sum(sample.used, axis=1))
    shares = jax.nn.log_sigmoid(jnp.array([-1.0, 1.0]) * sizes[-1])
    return jnp.sum(jax.nn.logsumexp(found + shares[:, None], axis=0))


def _whitened(rates: Array, sample: _Sample) -> tuple[Array, Array]:
    """Filter the drift out of every column. Gives their products, and the log determinant of the filter."""

    def one(columns: Array, gap: Array, used: Array) -> tuple[Array, Array]:
        def step(carry: tuple[Array, Array], period: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple]:
            (state, cov), (row, gap, used) = carry, period
            found = condition(state, cov + jnp.diag(rates * gap), used * row[:2], used * row, 1.0)
            return found[:2], found[2:]

        first = jnp.zeros((columns.shape[1], 2)), jnp.zeros((2, 2))
        errors, variances = jax.lax.scan(step, first, (columns, gap, used))[1]
        return (errors.T / variances) @ errors, jnp.sum(jnp.log(variances))

    return jax.vmap(one)(sample.columns, sample.gap, sample.used)
