"""When the shop was open, and which periods the file covers only in part."""

import numpy as np

from bayesprice.sales.groups import Mask, run_ids
from bayesprice.sales.meaning.records import Rows
from bayesprice.sales.periods.clock import Clock, weekday

# A first or last period is part-finished if the file misses this share of its usual trade.
MISSING_DAYS_SHARE = 0.025
MISSING_HOURS_SHARE = 0.2
BUSY = 3  # rows per period, from which an empty one is unlikely to be chance


class Trade:
    """Judged from every row of the file, returns and free items included."""

    def __init__(self, rows: Rows, clock: Clock, dated_by_period: bool = False) -> None:
        self.clock, self.dated_by_period = clock, dated_by_period
        hours = 24 * (rows.day - clock.origin) + rows.hour
        self.first_hour, self.last_hour = int(hours.min()), int(hours.max())
        self.days = clock.days_through(int(rows.day.max()))
        self.by_hour = np.bincount(hours, minlength=24 * len(self.days)).reshape(-1, 24)

    def part_finished(self) -> Mask:
        """Per period: whether the file starts or ends within it."""
        if self.dated_by_period:  # a date then stands for its whole period
            return np.zeros(int(self.clock.index(self.days[-1:])[0]) + 1, bool)
        covered = np.arange(self.first_hour // 24, self.last_hour // 24 + 1)
        usual = np.ones((7, 24)) * self.by_hour[covered].mean(axis=0)
        for day in np.unique(weekday(self.days[covered])):
            usual[day] = self.by_hour[covered[weekday(self.days[covered]) == day]].mean(axis=0)
        if self.clock.days == 1:
            usual[:] = self.by_hour[covered].mean(axis=0)
        expected = usual[weekday(self.days)].ravel()
        hour = np.arange(len(expected))
        period = np.repeat(self.clock.index(self.days), 24)
        whole = np.bincount(period, expected)
        in_days = np.bincount(period, expected * ((hour // 24 < covered[0]) | (hour // 24 > covered[-1])))
        in_hours = np.bincount(period, expected * ((hour < self.first_hour) | (hour > self.last_hour)))
        # A quiet shop's first sale of a period may come late by chance.
        return (in_days > np.maximum(MISSING_DAYS_SHARE * whole, np.minimum(BUSY, whole / 2))) | (
            in_hours > np.maximum(MISSING_HOURS_SHARE * whole, BUSY)
        )

    def closed(self) -> Mask:
        """Per period: whether it has no rows, in a shop too busy for that to be chance."""
        rows = np.bincount(self.clock.index(self.days), self.by_hour.sum(axis=1))
        empty = rows == 0
        if rows.mean() >= BUSY or np.mean(rows[~empty] == 1) < 0.05:
            return empty
        spell = run_ids(empty)
        closed = np.bincount(spell)[spell] * rows.mean() >= 3 * BUSY
        if self.clock.days == 1 and rows.sum() >= 7 * BUSY:
            closed |= (np.bincount(weekday(self.days), rows, 7) == 0)[weekday(self.days)]
        return empty & closed
