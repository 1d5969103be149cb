"""Which prices are held back from the advice: the draw, and who is in which arm."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesprice.messages import InputError
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats
from bayesprice.shop.assignment import keys

STORES, CATEGORIES, PRODUCTS, SWITCHBACK = "stores", "categories", "products", "switchback"
_USUAL_GAIN = (0.05, 0.1)  # what good advice tends to bring; a design that cannot see it is too small


class Prospect(NamedTuple):
    """What was known of a hold-out before it began."""

    detectable: list[tuple[int, float]]  # after so many periods, the smallest lift that gets a verdict
    lift: float | None  # that the first advice expected
    cost: float  # of holding back, in one period

    @property
    def is_too_small(self) -> bool:
        """Whether even the longest test could not detect the lift that the advice is likely to bring."""
        smallest = min((lift for _, lift in self.detectable), default=math.inf)
        return bool(smallest > np.clip(self.lift or 0.0, *_USUAL_GAIN))


@dataclass(frozen=True)
class Holdout:
    """A draw, which stands until it is ended. A group is the unit of randomisation."""

    share: float  # as asked for
    design: str
    seed: int
    start: int
    end: int | None  # the first period without it
    groups: dict[str, int]  # of the products that there were at the start
    held: list[bool]  # [group]
    strata: list[int]  # [group]: those that were matched with each other
    block: int  # periods between the switches of a switchback
    prospect: Prospect

    @property
    def cycle(self) -> int:
        """A switchback's blocks in a stratum, of which one differs from the rest."""
        return round(1 / min(self.share, 1 - self.share))

    @property
    def held_in_cycle(self) -> int:
        """The number of a switchback's blocks that are held in each cycle."""
        return 1 if self.share <= 0.5 else self.cycle - 1

    def held_blocks(self, count: int) -> np.ndarray:
        """Tell which of a switchback's first `count` blocks are held."""
        cycles = -(-count // self.cycle)
        firsts = self.start + self.block * np.arange(cycles * self.cycle)
        lots = _lots(self.seed, [SWITCHBACK] * len(firsts), firsts)
        return _one_from_each(lots, np.arange(len(firsts)) // self.cycle, self.share)[:count]

    def advised_periods(self, end: int) -> Indices:
        """List the periods before `end` in which any product was to be advised."""
        ages = np.arange(max(end - self.start, 0))
        if self.design == SWITCHBACK:
            ages = ages[~self.held_blocks(len(ages) // self.block + 1)[ages // self.block]]
        return self.start + ages

    def group_of(self, products: Sequence[str]) -> Indices:
        """Return the group of each of these `products`, or -1 for one that came after the draw."""
        return np.array([self.groups.get(name, -1) for name in products], np.int64)

    def is_held(self, products: Sequence[str], tied: Indices, period: int) -> np.ndarray:
        """Tell which products are held in a period.

        A new product joins the arm of those that it is tied to. With none, it is advised.

        Args:
            products: their ids.
            tied: a number for each, which is equal where they must share an arm.
            period: on the journal's count.
        """
        if self.design == SWITCHBACK:
            return np.full(len(products), self.held_blocks((period - self.start) // self.block + 1)[-1])
        group = self.group_of(products)
        held = np.append(self.held, False)[group]
        return np.where(group >= 0, held, np.isin(tied, tied[held]))


def checked_share(holdout: object) -> float | None:
    """Read `--holdout` as a share: None if the flag was left out, and 0 to end a hold-out."""
    if holdout is None:
        return None
    text = str(holdout).strip().lower()
    try:
        share = 0.0 if text == "none" else float(text.removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        share = math.nan
    if not (share == 0 or 0.01 <= share <= 0.99):
        raise InputError(
            f"--holdout must be a share from 1% to 99%, such as 20% or 0.2, or none; not {holdout}."
        )
    return round(share, 10)


def tied_together(count: int, *labels: Sequence[str] | np.ndarray) -> Indices:
    """Number the sets of products that any chain of equal labels joins.

    Args:
        count: of the products.
        *labels: each has a text for every product. An empty one joins nothing.
    """
    ends = [np.tile(np.arange(count), (2, 1))]
    for label in (np.asarray(one, str) for one in labels):
        first, kind = np.unique(label, return_index=True, return_inverse=True)[1:]
        ends.append(np.stack([np.arange(count), first[kind]])[:, label != ""])
    left, right = np.concatenate(ends, axis=1)
    graph = sparse.coo_array((np.ones(len(left)), (left, right)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def matched_draw(
    names: Sequence[str], size: Floats, share: float, seed: int, period: int
) -> tuple[np.ndarray, Indices]:
    """Draw the groups to hold, and return whether each is held and its stratum.

    Groups are ranked by size and cut into strata, and one from each stratum makes up the smaller arm.

    Args:
        names: an id for each group, which keys its lot.
        size: each group's profit before the draw.
        share: of the groups, that is to be held.
        seed: keys the lots.
        period: the hold-out's first, which keys them too.
    """
    count = len(names)
    smaller = int(np.clip(np.floor(count * min(share, 1 - share) + 0.5), 1, count // 2))
    strata = np.empty(count, np.int64)
    strata[np.lexsort((np.array(names), -size))] = np.arange(count) * smaller // count
    return _one_from_each(_lots(seed, names, np.full(count, period)), strata, share), strata


def redrawn(treated: np.ndarray, strata: Indices, draws: int) -> np.ndarray:
    """Return other ways that the draw could have gone, as [draw, group]. They are the same at every look.

    Args:
        treated: the real draw. Shape [group].
        strata: within which arms are shuffled. Shape [group].
        draws: how many are wanted.
    """
    lots, places = np.random.default_rng(0).random((draws, len(strata))), np.argsort(strata, kind="stable")
    found = np.empty(lots.shape, bool)
    found[:, places] = treated[np.argsort(strata + lots, axis=1)]
    return found


def _lots(seed: int, names: Sequence[str], periods: Indices) -> np.ndarray:
    # The prefix keeps the draw apart from the coins that the same ids toss for their prices.
    return keys(seed, [f"hold-out\t{name}" for name in names], periods)[:, 0]


def _one_from_each(lots: np.ndarray, strata: Indices, share: float) -> np.ndarray:
    """Mark the held: each stratum's lowest lot or, for a share over a half, all but that one."""
    order = np.lexsort((lots, strata))
    is_drawn = np.isin(np.arange(len(lots)), order[np.unique(strata[order], return_index=True)[1]])
    return is_drawn != (share > 0.5)
