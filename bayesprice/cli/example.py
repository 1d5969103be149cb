import sys
from pathlib import Path
from typing import Annotated

import typer

from bayesprice.cli.output import SeedOption, checked_form, deliver, table_bytes


def command(
    out: Annotated[
        Path | None, typer.Option("--out", help="Write to this .csv or .xlsx, not the screen.")
    ] = None,
    seed: SeedOption = 0,
) -> None:
    """Write a simulated sales file to try the other commands on."""
    from bayesprice.api.example import example

    form = checked_form(None, out)
    deliver(table_bytes(example(seed), form, out), out)
    print("These sales are simulated, and come from no real shop.", file=sys.stderr)
