"""Progress bars on standard error, for work that turns out to be long."""

import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_QUIET_SECONDS = 1.5
_LIVE_EVERY_SECONDS, _PLAIN_EVERY_SECONDS = 0.2, 5.0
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
    began, total = time.monotonic(), total or 1.0
    bar: Any = None
    ended, has_spoken = threading.Event(), False
    amounts: list[float] = []  # threads may add to a list at once

    def watch() -> None:
        """In a thread of its own, so that the clock runs on while code is compiled."""
        nonlocal bar, has_spoken
        wait = _QUIET_SECONDS
        while not ended.wait(wait):
            if live:
                bar, wait = bar or _start_bar(label, total), _LIVE_EVERY_SECONDS
                bar.update(bar.task_ids[0], completed=sum(amounts))
            else:
                seconds, wait, has_spoken = time.monotonic() - began, _PLAIN_EVERY_SECONDS, True
                print(
                    f"{label}: {min(sum(amounts) / total, 0.99):.0%} after {seconds:.0f} s", file=sys.stderr
                )

    watcher = threading.Thread(target=watch, daemon=True)
    if live or (_shown.get() and sys.stderr is not None):
        watcher.start()
    try:
        yield amounts.append
    finally:
        ended.set()
        if watcher.ident is not None:
            watcher.join()
        if bar is not None:
            bar.update(bar.task_ids[0], completed=total, refresh=True)
            bar.stop()
    if has_spoken:
        print(f"{label}: 100%", file=sys.stderr)


@functools.cache
def mention(text: str) -> None:
    """Tell someone who is waiting at a terminal, once."""
    if _shown.get() and sys.stderr.isatty():
        print(text, file=sys.stderr)


def _start_bar(label: str, total: float) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TimeElapsedColumn

    columns = SpinnerColumn(), label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task(label, total=total)
    bar.start()
    return bar
