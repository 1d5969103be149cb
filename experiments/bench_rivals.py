"""Other ways to run the paper's study, for bench_simulator.py to time."""

import functools
import importlib.util
import math
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

YARDSTICK = Path(__file__).resolve().parents[2] / "shared" / "limit.c"
C_FLAGS = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math", "-fopenmp"]
INTERCEPT, SLOPE, NOISE, LOW, HIGH, TC = 8.0, -1.5, 5.0, 0.167, 3.0, 170
GRID = np.geomspace(LOW, HIGH, 9)


class Timing(NamedTuple):
    rate: float  # decisions per second
    revenue: float  # per period, to show that it did the same job


class Unavailable(Exception):
    """Why a rival cannot be run here."""


def vectorised_c(runs: int, periods: int) -> Timing:
    """The yardstick that lies beside the project, and is no part of it."""
    if not YARDSTICK.is_file() or not shutil.which("gcc"):
        raise Unavailable("it needs gcc and ../shared/limit.c")
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "limit"
        if subprocess.run(["gcc", *C_FLAGS, YARDSTICK, "-lm", "-o", program], capture_output=True).returncode:
            raise Unavailable(f"gcc cannot build it with {' '.join(C_FLAGS)}")
        revenue, seconds = map(float, subprocess.check_output([program, str(runs), str(periods)]).split())
    return Timing(runs * periods / seconds, revenue)


def numba_loop(runs: int, periods: int) -> Timing:
    """The same algorithm, one run at a time on each of two threads."""
    study = _numba_study()
    start = time.perf_counter()
    revenue = study(runs, periods)
    return Timing(runs * periods / (time.perf_counter() - start), revenue)


def bandit_package(runs: int, periods: int) -> Timing:
    """Nine prices as arms, which share one regression of log units on price."""
    _require("bayesianbandits")
    import bayesianbandits as bandits

    rng, context, total = np.random.default_rng(0), np.ones((1, 1)), 0.0

    def with_price(rows: np.ndarray, prices: list) -> np.ndarray:
        return np.tile(np.stack([np.ones(len(prices)), prices]), (len(rows), 1, 1))

    start = time.perf_counter()
    for run in range(runs):
        agent = bandits.LipschitzContextualAgent(
            [
                bandits.Arm(price, reward_function=lambda y, price=price: y + math.log(price))
                for price in GRID
            ],
            bandits.ThompsonSampling(),
            bandits.FunctionArmFeaturizer(with_price),
            bandits.NormalInverseGammaRegressor(lam=0.01),
            random_seed=run,
        )
        for _ in range(periods):
            (price,) = agent.pull(context)
            agent.update(context, rng.normal(INTERCEPT + SLOPE * price, NOISE**0.5, 1))
            total += price * math.exp(INTERCEPT + SLOPE * price + NOISE / 2)
    return Timing(runs * periods / (time.perf_counter() - start), total / runs / periods)


def _require(package: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise Unavailable(f"{package} is not installed")


@functools.cache
def _numba_study() -> Any:
    _require("numba")
    import numba

    numba.set_num_threads(min(2, numba.config.NUMBA_NUM_THREADS))
    fast = functools.partial(numba.njit, fastmath=True, error_model="numpy")
    best_price = fast(_look_ahead_price)

    @fast(parallel=True)
    def study(runs: int, periods: int) -> float:
        total = 0.0
        for _ in numba.prange(runs):
            mean_x = mean_y = xx = xy = yy = 0.0
            for seen in range(periods + 2):
                period, keep = seen - 1, seen / (seen + 1)
                if period < 1:
                    price = HIGH if seen == 0 else LOW
                else:
                    slope = min(xy / xx, -1 / HIGH)
                    price = max(-1 / slope, LOW)
                    if period < TC:
                        noise = NOISE / 2 if period == 1 else max(yy - xy * xy / xx, 0.0) / (seen - 2)
                        price = best_price(slope, (TC - period) / 2 * noise / slope**2, mean_x, xx, keep)
                    total += price * math.exp(INTERCEPT + SLOPE * price + NOISE / 2)
                dx, dy = price - mean_x, np.random.normal(INTERCEPT + SLOPE * price, NOISE**0.5) - mean_y
                xx, xy, yy = xx + keep * dx * dx, xy + keep * dx * dy, yy + keep * dy * dy
                mean_x, mean_y = mean_x + (1 - keep) * dx, mean_y + (1 - keep) * dy
        return total / runs / periods

    study(2, 2)
    return study


def _look_ahead_price(slope: float, loss: float, pivot: float, precision: float, keep: float) -> float:
    """Equation 10 over the best revenue: nine candidates, then three safeguarded Newton steps."""
    best, top = 0, -1e300
    for i in range(len(GRID)):
        markup = -slope * GRID[i]
        value = markup * math.exp(1 - markup) - loss / (precision + keep * (GRID[i] - pivot) ** 2)
        if value > top:
            best, top = i, value
    below, price, above = GRID[max(best - 1, 0)], GRID[best], GRID[min(best + 1, len(GRID) - 1)]
    for _ in range(3):
        markup, offset = -slope * price, price - pivot
        decay, after = math.exp(1 - markup), precision + keep * offset**2
        pull = 2 * loss * keep / after**2
        rise = -slope * decay * (1 - markup) + pull * offset
        bend = slope**2 * decay * (markup - 2) + pull * (1 - 4 * keep * offset**2 / after)
        below, above = price if rise > 0 else below, price if rise < 0 else above
        newton = price - rise / min(bend, -1e-300)
        price = newton if below <= newton <= above else (below + above) / 2
    return price
