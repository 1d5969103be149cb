"""Tables of regret as Markdown, and their place in a page."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

WORST_SHARE = 0.05


def standard_error(values: np.ndarray) -> float:
    return float(values.std(ddof=1) / np.sqrt(values.size))


def mean_and_error(regrets: np.ndarray) -> str:
    return f"{regrets.mean():.2f} ± {standard_error(regrets):.2f}"


def worst(regrets: np.ndarray) -> float:
    """The mean over the worst 5% of seasons."""
    return float(np.sort(regrets)[-int(np.ceil(WORST_SHARE * regrets.size)) :].mean())


def difference(first: np.ndarray, second: np.ndarray) -> str:
    """The paired difference, and how many standard errors it is."""
    gaps = first - second
    return f"{gaps.mean():+.2f} ({abs(gaps.mean()) / standard_error(gaps):.1f} s.e.)".replace("-", "−")


def markdown(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [headers, ["---"] * len(headers), *rows])


def write_section(page: Path, name: str, text: str) -> None:
    """Print the text, and put it between the page's marker comments of this name."""
    print(text, end="\n\n")
    pattern = re.compile(f"(<!-- {name} -->).*?(<!-- /{name} -->)", re.DOTALL)
    page.write_text(
        pattern.sub(lambda found: f"{found[1]}\n{text}\n{found[2]}", page.read_text("utf-8")), "utf-8"
    )
