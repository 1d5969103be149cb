import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesprice.cli.flags import COLUMNS, HOLDOUT, MODEL, MONEY, RULES, SEASON, STOCK, Files, taking
from bayesprice.cli.output import checked_form, deliver
from bayesprice.cli.runtime import cache_compiled_code
from bayesprice.messages import InputError


@taking(COLUMNS, MODEL, MONEY, RULES, SEASON, STOCK, HOLDOUT)
def command(
    file: Files,
    out: Annotated[Path, typer.Option("--out", metavar="F.html", help="The page to write.")],
    **flags: Any,
) -> None:
    """The prices, the evidence for each and the backtest, as one HTML page."""
    if checked_form(None, out, file, flags.get("journal")) != "table":
        raise InputError(
            f"--out {out}: a report is HTML. End its name in .html, or use bayesprice recommend."
        )
    cache_compiled_code()
    from bayesprice.api.recommend import unrecorded
    from bayesprice.api.write_report import report_bytes
    from bayesprice.report.table import as_text

    advice = unrecorded(file, **flags)
    print(as_text(advice._warnings()), file=sys.stderr)
    deliver(report_bytes(advice), out)
