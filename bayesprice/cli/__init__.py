"""The `bayesprice` command: flags to calls, and nothing else. `--help` loads neither JAX nor pandas."""

import importlib.util
import os
import signal
import sys

import typer

from bayesprice.cli import sales_commands
from bayesprice.messages import InputError

_COMMANDS = ("diagnose", "report", "simulate", "tune", "example")


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Set prices while learning demand. To try it: bayesprice example --out shop.csv, "
        "then bayesprice recommend shop.csv --margin 40%",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for command in (sales_commands.recommend, sales_commands.fit, sales_commands.backtest):
        app.command()(command)
    for name in _COMMANDS:
        if importlib.util.find_spec(f"bayesprice.cli.{name}"):
            app.command(name)(importlib.import_module(f"bayesprice.cli.{name}").command)
    return app


def main() -> None:
    from bayesprice.progress import showing_progress
    from bayesprice.report.table import printable

    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    # JAX's garbage collection callback can swallow a KeyboardInterrupt, and compiled code delays it.
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    try:
        with showing_progress():
            build_app()(prog_name="bayesprice")
    except InputError as error:
        print("Error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2)
