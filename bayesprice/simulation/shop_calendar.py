"""What the date does to a simulated shop: seasons, a yearly sale, and products' launches and ageing."""

import numpy as np

from bayesprice.sales.table import Floats
from bayesprice.simulation.habits import Habits

FIRST_WEEK, YEAR = np.datetime64("2023-01-02"), 52
_SALE_WEEK = 46  # of the year, counted from 0: late November
_PEAK_SPREAD = 6.0  # weeks; a shop's categories peak near one another, but not together
_HIGH_SEASON = 0.4  # of the peak's height, above which the seller lowers prices: about 19 weeks a year
_PEAK_CUT = 0.15  # in log price for each unit of seasonality, so 6% off where demand is half as high again
_PEAK_DEALS = 0.8  # deals are 1.8 times as frequent at the peak, and a fifth as frequent at the trough
_YOUNGEST = 8  # weeks on sale before the history ends, so that every product has something to fit
_NOVELTY, _NOVELTY_WEEKS = 0.7, 7.0  # a new product sells twice as well, and that fades within months
_LAUNCH_PREMIUM, _MARKDOWN_STEP = 0.15, 0.05  # it starts dear, and is marked down in steps as it fades
_OFF_SALE = 1e-12  # of a product's size before its launch; not 0, since its share's log is taken


class Calendar:
    """The causes that depend on the week alone. Every method takes the week, counted from the first.

    Args:
        habits: the strength of each cause.
        category: the number of each product's category. Shape [product].
        random: the source of the peaks' dates, the launches and the rates of ageing.
    """

    def __init__(self, habits: Habits, category: np.ndarray, random: np.random.Generator) -> None:
        self._habits, count = habits, habits.products
        self._peak = (random.uniform(0, YEAR) + _PEAK_SPREAD * random.normal(size=count))[category]
        self._is_new = random.random(count) < habits.launches
        self._launch = self._is_new * np.floor(random.random(count) * max(habits.history - _YOUNGEST, 0))
        self._ageing = habits.ageing * random.uniform(0, 2, count)

    def is_on_sale(self, week: int) -> np.ndarray:
        """Tell which products have been launched."""
        return week >= self._launch

    def is_yearly_sale(self, week: int) -> bool:
        """Tell whether this is the week of the shop-wide sale."""
        return self._habits.yearly_sale > 0 and week % YEAR == _SALE_WEEK

    def traffic(self, week: int) -> Floats:
        """Compute the factor on each category's demand: exp(seasonality · cos), times a sale's rush."""
        rush = 1 + self._habits.yearly_sale * self.is_yearly_sale(week)
        return rush * np.exp(self._habits.seasonality * self._phase(week))

    def life_cycle(self, week: int) -> Floats:
        """Compute the factor on each product's size: exp(novelty − its rate of ageing · years)."""
        years = (week - self._habits.history) / YEAR
        factor = np.exp(_NOVELTY * self._newness(week) - self._ageing * years)
        return np.where(self.is_on_sale(week), factor, _OFF_SALE)

    def deal_chance(self, week: int) -> Floats:
        """Compute each product's chance of a deal, which is highest at its category's peak."""
        return self._habits.deals * (1 + _PEAK_DEALS * self._phase(week))

    def price_shift(self, week: int) -> Floats:
        """Compute what the seller adds to log prices: less in the high season, and more after a launch."""
        premium = _MARKDOWN_STEP * np.round(_LAUNCH_PREMIUM * self._newness(week) / _MARKDOWN_STEP)
        return premium - _PEAK_CUT * self._habits.seasonality * (self._phase(week) > _HIGH_SEASON)

    def _phase(self, week: int) -> Floats:
        return np.cos(2 * np.pi * (week - self._peak) / YEAR) * (self._habits.seasonality > 0)

    def _newness(self, week: int) -> Floats:
        return self._is_new * 0.5 ** (np.maximum(week - self._launch, 0) / _NOVELTY_WEEKS)
