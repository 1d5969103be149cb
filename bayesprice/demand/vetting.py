"""Tries a user's function once, to refuse one that cannot serve and to learn its traits."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesprice.messages import InputError

# Families whose score is linear in the units, so that mean and variance give the information exactly.
_NATURAL = ("Bernoulli", "Binomial", "Exponential", "Gamma", "NegativeBinomial", "Normal", "Poisson")
_TRIAL_PRICES = (1.0, 10.0, 0.1, 100.0, 1e3, 0.01, 1e4, 1e5, 1e6)
_UNTRACEABLE = "it is not differentiable; write it with jax.numpy, and jnp.where in place of if"
_PRIOR_WIDTH = 10.0  # the default prior's standard deviation, in multiples of the start


class Traits(NamedTuple):
    """What the rest of the library needs to know about a model's function."""

    reads: tuple[str, ...]  # the context keys that it asks for
    requires: tuple[str, ...]  # those of them that it cannot do without
    discrete: bool
    takes_zero: bool  # whether a period may sell nothing
    natural: bool
    noise: int | None  # the place of a parameter that moves the variance and not the mean
    spread: tuple[float, ...]  # each unconstrained parameter's prior standard deviation


class _Probe(dict):
    """A context that holds any key, and remembers which were asked for."""

    def __init__(self) -> None:
        super().__init__()
        self.required: set[str] = set()

    def __missing__(self, key: str) -> Any:
        return self.setdefault(key, 100.0 if key == "visitors" else 1.0)

    def __getitem__(self, key: str) -> Any:
        self.required.add(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return super().__getitem__(key)


def checked_start(start: Mapping[str, float]) -> dict[str, float]:
    """The starting values as finite floats."""
    if not isinstance(start, Mapping) or not start:
        raise InputError('start must name each parameter with a value, such as {"a": 0.0, "b": -0.1}.')
    for name, value in start.items():
        if np.ndim(value) != 0 or isinstance(value, str) or not math.isfinite(value):
            raise InputError(f"start[{name!r}] must be one finite number, not {value!r}.")
    return {name: float(value) for name, value in start.items()}


def completed_prior(start: dict[str, float], prior: Mapping[str, Any]) -> dict[str, Any]:
    """A distribution for every parameter."""
    from numpyro.distributions import Distribution, Normal

    for name, given in prior.items():
        if name not in start:
            raise InputError(f"prior names {name!r}, which is not in start ({', '.join(start)}).")
        if not isinstance(given, Distribution) or given.shape() != () or given.support.is_discrete:
            raise InputError(f"prior[{name!r}] must be a continuous NumPyro distribution of one number.")
        if not given.support(start[name]):
            raise InputError(f"start[{name!r}] = {start[name]:g} lies outside its prior. Move it inside.")
    return {
        name: prior[name] if name in prior else Normal(value, _PRIOR_WIDTH * (abs(value) or 1.0))
        for name, value in start.items()
    }


def examine(model: Any) -> Traits:
    """The model's traits, or an `InputError` that says why it cannot serve."""
    from numpyro.distributions import Distribution

    def attempt(what: str, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except Exception as error:
            detail = str(error).splitlines()[0] if str(error) else ""
            if isinstance(error, jax.errors.ConcretizationTypeError | jax.errors.TracerArrayConversionError):
                what = _UNTRACEABLE
            raise refusal(f"{what} ({type(error).__name__}: {detail})") from error

    def refusal(reason: str) -> InputError:
        return InputError(f"The demand model {model.name!r} cannot serve: {reason}.")

    with jax.enable_x64(True):
        context, theta = _Probe(), model.unconstrain(model.start)
        if not np.isfinite(theta).all():
            raise refusal("a start lies on the edge of its prior; move it inside")
        params = model.constrain(theta)

        def trial(price: jax.Array) -> None:
            """Run on a traced price, so that NumPyro accepts a distribution that is valid only at others."""
            calling = "calling units(params, price, context) at the start failed"
            first = attempt(calling, lambda: model.units(params, price, context))
            if not isinstance(first, Distribution):
                raise refusal(f"it returns {type(first).__name__}, and must return a NumPyro distribution")
            if first.shape() != ():
                raise refusal(
                    f"its distribution has shape {first.shape()}, and must be of one number, shape ()"
                )
            attempt("its distribution has no mean or no variance", lambda: (first.mean, first.variance))

        jax.vmap(trial)(jnp.ones(1))

        def moments(theta: jax.Array, price: jax.Array) -> jax.Array:
            distribution = model.distribution(model.constrain(theta), price, context)
            return jnp.stack([distribution.mean, distribution.variance])

        prices = jnp.array(_TRIAL_PRICES)
        values, (by_theta, by_price) = attempt(
            _UNTRACEABLE,
            lambda: jax.jit(jax.vmap(lambda p: (moments(theta, p), jax.jacfwd(moments, (0, 1))(theta, p))))(
                prices
            ),
        )
        usable = np.isfinite(values).all(axis=1) & (np.asarray(values) > 0).all(axis=1)
        if not usable.any():
            raise refusal("at the start it has no mean and variance that are finite and positive")
        by_theta, by_price = np.asarray(by_theta)[usable], np.asarray(by_price)[usable]
        finite = np.isfinite(by_theta).all(axis=(1, 2)) & np.isfinite(by_price).all(axis=1)
        moves = (by_theta[finite] != 0).any(axis=0)  # [mean or variance, param]
        if not finite.any() or not moves[0].any():
            raise refusal("its mean is not differentiable in the parameters, or does not depend on them")
        nudged = theta + 0.01 * (1 + jnp.abs(theta))  # a slope may well start at 0
        if not by_price[finite, 0].any() and not jax.jacfwd(moments, 1)(nudged, prices[usable][0])[0]:
            raise refusal("its mean is not differentiable in the price, or does not depend on it")
        noise = np.flatnonzero(~moves[0] & moves[1])
        first = model.distribution(params, prices[usable][0], context)
        return Traits(
            reads=tuple(sorted(context)),
            requires=tuple(sorted(context.required)),
            discrete=bool(first.support.is_discrete),
            takes_zero=bool(np.isfinite(first.log_prob(0.0))),
            natural=type(first).__name__.startswith(_NATURAL),
            noise=int(noise[0]) if noise.size else None,
            spread=_prior_spread(model),
        )


def _prior_spread(model: Any) -> tuple[float, ...]:
    """From the quartiles of draws, since not every prior has a variance."""
    key = jax.random.key(0)
    draws = model.unconstrain({name: prior.sample(key, (256,)) for name, prior in model.prior.items()})
    lower, upper = np.quantile(draws, [0.25, 0.75], axis=1)
    return tuple(((upper - lower) / 1.349).tolist())
