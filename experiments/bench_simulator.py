"""The simulator's speed and memory, beside vectorised C, a Numba loop and the bayesianbandits package.

    python experiments/bench_simulator.py [--repeats 5]

Needs the `experiments` dependency group. Each time is the best of the repeats, without compilation.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import bench_rivals

import bayesprice
from bayesprice.cli.runtime import use_every_core

POLICY, RUNS, PERIODS = "look-ahead:tc=170", 102_400, 400
DECISIONS = RUNS * PERIODS
DENSE_GRID, DENSE_RUNS = 500, 40_960


class Row(NamedTuple):
    what: str
    measured: str


def memory() -> Row:
    """Measured first, since a child process starts from its parent's peak."""
    flags = ["--policy", POLICY, "--runs", "1000000", "--periods", "1000"]
    command = [sys.executable, "-m", "bayesprice", "simulate", *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    what = "peak memory, 1,000,000 runs × 1,000 periods"
    return Row(what, f"{gigabytes:.2f} GB" if status == 0 else "failed")


def timed(repeats: int, market: str, policy: str, runs: int, periods: int) -> tuple[float, Any]:
    """Decisions per second, and the first result, which holds the compile time."""
    results = [bayesprice.simulate(market, policy, runs=runs, periods=periods) for _ in range(repeats)]
    return runs * periods / min(result.seconds for result in results), results[0]


def against_rivals(repeats: int, ours: float) -> list[Row]:
    def row(name: str, rival: Callable[[], bench_rivals.Timing]) -> Row:
        try:
            best = max((rival() for _ in range(repeats)), key=lambda timing: timing.rate)
        except bench_rivals.Unavailable as reason:
            return Row(name, f"skipped: {reason}")
        ratio = f"{ours / best.rate:,.{0 if ours > 100 * best.rate else 2}f}"
        measured = f"{rate(best.rate)}, mean revenue {best.revenue:,.0f}; we are {ratio} times as fast"
        return Row(name, measured)

    return [
        row("vectorised C", lambda: bench_rivals.vectorised_c(RUNS, PERIODS)),
        row("Numba, two threads", lambda: bench_rivals.numba_loop(RUNS // 4, PERIODS)),
        row("bayesianbandits, Thompson sampling", lambda: bench_rivals.bandit_package(2, PERIODS)),
    ]


def other_paths(repeats: int, ours: float) -> list[Row]:
    """Both look-aheads search in every period here, as auto does; the study's stops searching at Tc."""
    rows = []
    for what, market, policy, runs in [
        ("`look-ahead` with Tc = T", "paper", "look-ahead", RUNS),
        ("`auto`", "paper", "auto", RUNS // 10),
        *(
            (f"`look-ahead` on `{name}`", name, "look-ahead", 2048)
            for name in ("poisson", "logistic", "drifting")
        ),
        ("`auto` on `poisson`", "poisson", "auto", 1024),
    ]:
        speed, first = timed(min(repeats, 3), market, policy, runs, PERIODS)
        measured = f"{rate(speed)}, 1/{ours / speed:,.1f} of the first row"
        measured += f"; compiles in {first.compile_seconds:.1f} s"
        rows.append(Row(what, measured))
    return rows


def shortcut() -> Row:
    import jax
    import jax.numpy as jnp

    def on_dense_grid(situation: Any, key: Any) -> Any:
        grid = jnp.geomspace(situation.limits.low, situation.limits.high, DENSE_GRID)
        weight = 170 - situation.period

        def compare(best: tuple, price: Any) -> tuple:
            value = bayesprice.policies.look_ahead_objective(situation, price, weight)
            return (jnp.maximum(value, best[0]), jnp.where(value > best[0], price, best[1])), None

        return jax.lax.cond(
            weight > 0,
            lambda: jax.lax.scan(compare, (-jnp.inf, grid[0]), grid)[0][1],
            lambda: bayesprice.policies.myopic()(situation, key),
        )

    quick, dense = bayesprice.simulate("paper", [POLICY, on_dense_grid], runs=DENSE_RUNS, periods=PERIODS)
    losses = 100 * (dense.season_totals - quick.season_totals) / dense.total_mean
    measured = f"{losses.mean():.3f} ± {losses.std() / DENSE_RUNS**0.5:.3f}%"
    return Row(f"revenue lost against a grid of {DENSE_GRID} prices", measured)


def rate(per_second: float) -> str:
    return (
        f"{per_second / 1e6:,.3g} million decisions/s"
        if per_second > 1e5
        else f"{per_second:,.0f} decisions/s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    peak = memory()
    use_every_core()
    ours, first = timed(repeats, "paper", POLICY, RUNS, PERIODS)
    revenue = first[POLICY].mean_revenue[-1]
    rows = [
        Row(
            f"`{POLICY}`, {RUNS:,} runs × {PERIODS} periods",
            f"{DECISIONS / ours:.3f} s, {rate(ours)}, mean revenue {revenue:,.0f}",
        ),
        Row("its compile time", f"{first.compile_seconds:.1f} s"),
        *against_rivals(repeats, ours),
        *other_paths(repeats, ours),
        shortcut(),
        peak,
    ]
    print("| what | measured |\n| --- | --- |")
    for row in rows:
        print(f"| {row.what} | {row.measured} |")


if __name__ == "__main__":
    main()
