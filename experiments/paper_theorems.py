"""Theorems 1 and 3 by quadrature: how fast the error of their approximation falls. A part of paper.py.

The design is fixed: t prices, half at each limit. The estimate of the slope is then normal, and the expected
revenue is an integral over it.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from bayesprice import beliefs, policies
from bayesprice.demand import BUILT_IN

MODEL, TRUTH, LIMITS = BUILT_IN["log-linear"], {"intercept": 8.0, "slope": -1.5, "noise": 5.0}, (0.167, 3.0)
SIZES = (25, 100, 400, 1600, 6400)
REMAINING = 100
# Theorem 1 prices one last period myopically. In theorem 3 the rule also reads the covariance, and V is
# all the remaining periods at its price.
THEOREMS = {
    "Theorem 1": (policies.myopic(), 1),
    "Theorem 3": (policies.look_ahead(tc=REMAINING), REMAINING),
}

Errors = dict[str, np.ndarray]  # theorem -> [size, (exact loss, approximate loss)]


def approximation_errors() -> Errors:
    with jax.enable_x64(True):
        return {
            name: np.asarray(
                jax.jit(jax.vmap(_losses, (None, None, 0)))(policy, periods, jnp.array(SIZES, float))
            )
            for name, (policy, periods) in THEOREMS.items()
        }


def table(errors: Errors) -> list[list[str]]:
    rows = [["t", *(f"{name}: {column}" for name in errors for column in ("loss", "error", "error × t²"))]]
    for i, size in enumerate(SIZES):
        cells = [f"{size:,}"]
        for exact, approximate in (losses[i] for losses in errors.values()):
            cells += [
                f"{exact:,.2f}",
                f"{exact - approximate:.4g}",
                f"{(exact - approximate) * size**2:,.0f}",
            ]
        rows.append(cells)
    return rows


def claims(errors: Errors) -> list[list[str]]:
    rows = []
    for name, losses in errors.items():
        before, after = np.abs(losses[-2:, 0] - losses[-2:, 1])
        power = np.log(after / before) / np.log(SIZES[-1] / SIZES[-2])
        holds = "yes" if abs(power + 2) < 0.05 else "**no**"
        rows.append([f"{name}: the power of t at which the error falls", "-2", f"{power:.3f}", holds])
    return rows


def _losses(policy: policies.Policy, periods: int, size: jax.Array) -> jax.Array:
    """What doubt about the slope costs, exactly and as -½ trace(ΣA)."""
    blank = beliefs.start(MODEL, LIMITS)
    unit = blank.curve.usual_price  # the belief's prices are relative to it
    rows = jnp.stack([jnp.ones(2), jnp.array(LIMITS) / unit], axis=1)
    scale = jnp.linalg.inv(size / 2 * rows.T @ rows)
    variance = TRUTH["noise"] * scale[1, 1] / unit**2

    def earned(slope: jax.Array) -> jax.Array:
        mean = jnp.array([TRUTH["intercept"], slope * unit])
        known = replace(blank, state=beliefs.normal_prior(mean, scale, TRUTH["noise"], noise_known=True))
        price = policies.choose(policy, policies.assess(known, LIMITS), jax.random.key(0))
        return MODEL.expected_profit(TRUTH, price)

    shocks = jnp.linspace(-9.0, 9.0, 4001)
    expected = jax.nn.softmax(-(shocks**2) / 2) @ jax.vmap(earned)(TRUTH["slope"] + shocks * variance**0.5)
    best = MODEL.expected_profit(TRUTH, MODEL.best_price(TRUTH, LIMITS))
    hessian = MODEL.value_hessian(TRUTH, LIMITS)["slope"]["slope"]
    return periods * jnp.array([best - expected, -hessian * variance / 2])
