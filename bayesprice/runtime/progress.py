"""Progress bars on standard error, for work that turns out to be long."""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_QUIET_SECONDS = 1.5
_PLAIN_EVERY_SECONDS = 5.0
_shown: ContextVar[bool] = ContextVar("progress_shown", default=False)


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    """Report progress even where standard error is no terminal, as plain lines."""
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


@contextlib.contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields `advance(amount)`. A terminal or a notebook gets a bar."""
    live = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    plain, due, done = _shown.get(), time.monotonic() + _QUIET_SECONDS, 0.0
    bar: Any = None

    def advance(amount: float) -> None:
        nonlocal bar, done, due
        done += amount
        if bar is None and (time.monotonic() < due or done >= total):
            return
        if live:
            bar = bar or _start_bar(label, total)
            bar.update(bar.task_ids[0], completed=done)
        elif plain:
            print(f"{label}: {done / total:.0%}", file=sys.stderr)
            due = time.monotonic() + _PLAIN_EVERY_SECONDS

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


@functools.cache
def mention(text: str) -> None:
    """Tell someone who is waiting at a terminal, once."""
    if _shown.get() and sys.stderr.isatty():
        print(text, file=sys.stderr)


def _start_bar(label: str, total: float) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task(label, total=total)
    bar.start()
    return bar
