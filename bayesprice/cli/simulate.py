"""`bayesprice simulate`."""

from typing import Annotated, Any

import typer

import bayesprice
from bayesprice.cli.flags import COLUMNS, MODEL, MONEY, taking
from bayesprice.cli.output import FormatOption, OutOption, SeedOption, checked_form, emit
from bayesprice.cli.runtime import cache_compiled_code, use_every_core

_MARKETS = (
    "paper (default), log-linear, constant-elasticity, poisson, negative-binomial, logistic, mixture, "
    "drifting, step-change or FILE.py:NAME, with numbers as in log-linear:best_price=0.167..3,noise=5. "
    "Or a sales file, to draw markets from its posterior."
)


@taking(COLUMNS, MODEL, MONEY)
def command(
    market: Annotated[str | None, typer.Option(metavar="SPEC|FILE", help=_MARKETS)] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC", help="May repeat. Default: auto, myopic and look-ahead, or fixed for a file."
        ),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(help="Seasons for each policy. Default: 1000; 200 for a file.")
    ] = None,
    periods: Annotated[
        int | None, typer.Option(help="Periods in a season. Default: 100; 52 for a file.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="The seller's demand model. Default: the market's own.")
    ] = None,
    drift: Annotated[
        str | None, typer.Option(metavar="auto|none", help="Default: auto for a moving market or a file.")
    ] = None,
    max_change: Annotated[
        str | None,
        typer.Option(metavar="25%|none", help="The largest move from the last price. Default: none."),
    ] = None,
    seed: SeedOption = 0,
    format: FormatOption = None,
    out: OutOption = None,
    **flags: Any,
) -> None:
    """What each policy earns, over many simulated seasons."""
    form = checked_form(format, out, market)
    cache_compiled_code()
    use_every_core()
    flags |= {"runs": runs, "periods": periods, "seed": seed, "max_change": max_change}
    emit(bayesprice.simulate(market, policy or None, model=model, drift=drift, **flags), form, out)
