"""`bayesprice tune`."""

from typing import Annotated, Any

import typer

import bayesprice
from bayesprice.cli.flags import COLUMNS, MODEL, MONEY, taking
from bayesprice.cli.output import FormatOption, OutOption, SeedOption, checked_form, emit
from bayesprice.cli.runtime import cache_compiled_code, use_every_core

_POLICIES = (
    "look-ahead, cvp, cils, epsilon, softmax, design or fixed. Its constants are where the search starts."
)


@taking(COLUMNS, MODEL, MONEY)
def command(
    market: Annotated[
        str | None, typer.Option(metavar="SPEC|FILE", help="As for simulate. Default: paper.")
    ] = None,
    policy: Annotated[str, typer.Option(metavar="SPEC", help=_POLICIES)] = "look-ahead",
    runs: Annotated[
        int | None, typer.Option(help="Seasons in each trial. Default: 1000; 200 for a file.")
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
    """A policy's best constants for a market, checked on fresh seasons."""
    form = checked_form(format, out, market)
    cache_compiled_code()
    use_every_core()
    season: dict[str, Any] = {"runs": runs, "periods": periods, "seed": seed, "max_change": max_change}
    emit(bayesprice.tune(market, policy, model=model, drift=drift, **season, **flags), form, out)
