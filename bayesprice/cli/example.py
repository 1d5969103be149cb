import sys
from pathlib import Path
from typing import Annotated

import typer

from bayesprice.cli.output import SeedOption, checked_form, deliver


def command(
    out: Annotated[
        Path | None, typer.Option("--out", help="Write to this .csv or .xlsx, not the screen.")
    ] = None,
    seed: SeedOption = 0,
) -> None:
    """Write a simulated sales file to try the other commands on."""
    from bayesprice.commands.example import example
    from bayesprice.sales.output import csv_bytes, xlsx_bytes

    encode = xlsx_bytes if checked_form(None, out) == "xlsx" else csv_bytes
    deliver(encode(example(seed)), out)
    print("These sales are simulated, and come from no real shop.", file=sys.stderr)
