"""NUTS on a mixture of targets. Data come in as arguments, so that products of one shape compile once."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.infer import NUTS

from bayesprice.diagnostics.compiling import compiled
from bayesprice.diagnostics.model import Draw, Target, as_draw, log_posterior
from bayesprice.diagnostics.whitening import Frame, frame_for, placed
from bayesprice.sales.table import Floats

CHAINS, MOST_DRAWS = 4, 1000
# A walk has too many coordinates to learn a mass matrix for, and they are white already.
_WARM_UP, _WALK_WARM_UP = 400, 60
_DEEPEST_TREE = 8
_LIGHT_LENGTH = 256  # up to here, and without drift, optimising the code takes longer than it saves


class Sample(NamedTuple):
    """Everything has the axes [chain, draw] first."""

    draws: Draw
    diverging: Any
    steps: Any
    component: Any  # the target that each draw came from


def sample(targets: Sequence[Target], chances: Floats, draws: int, random: np.random.Generator) -> Sample:
    """Each draw picks a target by its chance, and is the next of the chain that runs on that target."""
    component = random.choice(len(targets), (CHAINS, draws), p=chances)
    frames = {k: frame_for(targets[k]) for k in np.unique(component)}
    jobs = [
        (k, chain, int(random.integers(2**31)))
        for k in frames
        for chain in range(CHAINS)
        if np.any(component[chain] == k)
    ]

    is_heavy = targets[0].drift is not None or targets[0].history.weights.size > _LIGHT_LENGTH

    def run(job: tuple[int, int, int]) -> Any:
        k, chain, seed = job
        count = np.sum(component[chain] == k)
        found = _chain(targets[k], frames[k], seed, count, optimise=is_heavy)
        return jax.tree.map(lambda leaf: leaf[:count].copy(), found)

    def gathered(*leaves: np.ndarray) -> np.ndarray:
        whole = np.empty((CHAINS, draws, *leaves[0].shape[1:]), leaves[0].dtype)
        for (k, chain, _), leaf in zip(jobs, leaves, strict=True):
            whole[chain, component[chain] == k] = leaf
        return whole

    # The first job compiles; the rest then share the cores.
    first = run(jobs[0])
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        found, diverging, steps = jax.tree.map(gathered, first, *pool.map(run, jobs[1:]))
    return Sample(found, diverging, steps, component)


@compiled
def _chain(target: Target, frame: Frame, seed: Array, count: Array) -> tuple[Draw, Array, Array]:
    """The first `count` places of the result hold draws."""

    @jax.jit  # traced once, though NUTS calls it in several places
    def potential(standard: Array) -> Array:
        point, log_volume = placed(frame, standard)
        return -log_posterior(target, point) - log_volume

    is_still = target.drift is None
    warm_up = _WARM_UP if is_still else _WALK_WARM_UP
    kernel = NUTS(
        potential_fn=potential,
        step_size=0.3,
        adapt_mass_matrix=is_still,
        dense_mass=is_still,
        target_accept_prob=0.9 if is_still else 0.8,
        max_tree_depth=_DEEPEST_TREE,
    )
    start_key, key = jax.random.split(jax.random.key(seed))
    start = jax.random.uniform(start_key, (frame.size,), minval=-2.0, maxval=2.0)

    def advance(i: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state = kernel.sample(carry[0], (), {})
        new, place = (state.z, state.diverging, state.num_steps), jnp.maximum(i - warm_up, 0)
        return state, tuple(kept.at[place].set(value) for kept, value in zip(carry[1], new, strict=True))

    empty = jnp.zeros((MOST_DRAWS, frame.size)), jnp.zeros(MOST_DRAWS, bool), jnp.zeros(MOST_DRAWS, int)
    first = kernel.init(key, warm_up, start, (), {})
    standards, diverging, steps = jax.lax.fori_loop(0, warm_up + count, advance, (first, empty))[1]
    return jax.vmap(lambda standard: as_draw(target, placed(frame, standard)[0]))(standards), diverging, steps
