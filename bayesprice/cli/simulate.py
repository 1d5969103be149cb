"""`bayesprice simulate`."""

from typing import Annotated

import typer

from bayesprice.cli.output import FormatOption, OutOption, SeedOption, checked_form, emit
from bayesprice.cli.runtime import cache_compiled_code, use_every_core


def command(
    market: Annotated[
        str | None,
        typer.Option(
            metavar="SPEC",
            help="paper (the default), log-linear, constant-elasticity, poisson, negative-binomial, "
            "logistic, mixture, drifting, step-change or FILE.py:NAME. Add numbers as in "
            "log-linear:best_price=0.167..3,noise=5.",
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="SPEC", help="May repeat. Default: auto, look-ahead and myopic."),
    ] = None,
    runs: Annotated[int, typer.Option(help="Seasons to simulate for each policy.")] = 1000,
    periods: Annotated[int, typer.Option(help="Periods in a season.")] = 100,
    model: Annotated[
        str | None, typer.Option(help="The seller's demand model. Default: the market's own.")
    ] = None,
    drift: Annotated[
        str | None, typer.Option(metavar="auto|none", help="Default: auto where the market moves.")
    ] = None,
    max_change: Annotated[
        str | None, typer.Option(metavar="25%|none", help="Largest move from the last price. Default: none.")
    ] = None,
    min_price: Annotated[str | None, typer.Option(help="The lowest price allowed.")] = None,
    max_price: Annotated[str | None, typer.Option(help="The highest price allowed.")] = None,
    cost: Annotated[str | None, typer.Option(help="Unit cost.")] = None,
    seed: SeedOption = 0,
    format: FormatOption = None,
    out: OutOption = None,
) -> None:
    """What each policy earns, over many simulated seasons."""
    form = checked_form(format, out)
    cache_compiled_code()
    use_every_core()
    from bayesprice.commands.simulate import simulate

    result = simulate(
        market,
        policy or None,
        runs=runs,
        periods=periods,
        seed=seed,
        model=model,
        drift=drift,
        max_change=max_change,
        min_price=min_price,
        max_price=max_price,
        cost=cost,
    )
    emit(result, form, out)
