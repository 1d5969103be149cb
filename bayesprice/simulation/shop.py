"""A simulated shop whose past prices mislead as real ones do: deals, displays, stockpiling and foresight.

Products in a category compete by a nested logit. With f a product's own curve, which is 1 at its best price,
s its share of the category's best profit, and σ the rivalry,

    q ∝ F (f / F)^ρ        F = (Σ s f^ρ)^(1/ρ)        ρ = 1 / (1 − σ)

By Jensen's inequality the category earns most where f = 1 for all, so rivalry leaves the best prices alone.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from bayesprice.sales.table import Floats
from bayesprice.simulation.habits import Habits

if TYPE_CHECKING:
    import pandas as pd

_FIRST_WEEK, _YEAR = np.datetime64("2023-01-02"), 52
_BEST_PRICES, _MARGINS, _WEEKLY_UNITS = (3.0, 30.0), (0.3, 0.55), (50.0, 500.0)  # of a grocer's steady lines
_LEAST_MARKUP = 1.1  # no seller's regular price is nearer to the cost than this
_FURTHEST = 0.7  # of the way from the best price to where straight demand ends, which no seller passes
_DEAL_CUTS = (0.12, 0.3)
_REVIEW_CHANCE, _REVIEW_SPREAD = 1 / 8, 0.05  # a regular price is looked at every other month, and nudged
_SETTLED = 2  # weeks at the history's end with the regular price, from which gains are measured
_PERSISTENCE = 0.75  # of a swing in demand, from one week to the next
_PANTRY = 0.5  # of what shoppers stocked up, which is left a week later
_LOYAL = 0.01  # of log-linear demand, which is left where a straight line would have reached nothing
_RANGE, _WEEK, _SELLER = range(3)  # streams of random numbers


class SimulatedShop:
    """One run: the seller's own history, and then whatever is charged.

    Chance is keyed by seed, run and week, and never by the prices. So every policy meets the same customers.
    """

    def __init__(self, habits: Habits, seed: int, run: int) -> None:
        self.habits, self._key, count = habits, (seed, run), habits.products
        random = self._random(_RANGE)
        self.products = [f"item-{i + 1:0{len(str(count))}d}" for i in range(count)]
        self.best, self._size = (
            np.exp(random.uniform(np.log(low), np.log(high), count))
            for low, high in (_BEST_PRICES, _WEEKLY_UNITS)
        )
        self._margin = random.uniform(*_MARGINS, count)
        self._cost = self.best * (1 - self._margin)
        self._category, worth = np.arange(count) // habits.category, self._size * self.best * self._margin
        self._share = worth / np.bincount(self._category, worth)[self._category]
        guess = self.best * (1 - habits.underpricing) * np.exp(habits.mispricing * random.normal(size=count))
        highest = self.best * (1 + _FURTHEST * self._margin)
        self.regular = np.clip(guess, _LEAST_MARKUP * self._cost, highest).round(2)
        self._swing, self._accustomed = habits.swing * random.normal(size=count), np.log(self.regular)
        self._weeks: list[tuple[Floats, Floats, Floats]] = []
        self._sell_as_the_seller_would()

    @property
    def price_level(self) -> float:
        """Of the coming week. It is 1 in the first week after the history, whose money all profit is in."""
        return float((1 + self.habits.inflation) ** ((len(self._weeks) - self.habits.history) / _YEAR))

    def lasting_profit(self, real_prices: Floats) -> Floats:
        """Each product's in a usual week, once shoppers are used to the prices, which are [..., product]."""
        return (real_prices - self._cost) * self._lasting_units(real_prices)

    def follow(self, advised: Floats) -> tuple[Floats, Floats]:
        """Sell for a week, at the advised prices that the seller takes up. Gives the prices and the units."""
        is_taken = self._random(_SELLER).random(len(advised)) < self.habits.followed
        prices = np.where(is_taken & np.isfinite(advised), advised, self._weeks[-1][0])
        return prices, self._sell(prices, np.zeros(len(prices), bool))

    def sales(self) -> "pd.DataFrame":
        """The export so far. Like most, it does not say which weeks had a deal or a display."""
        import pandas as pd

        price, units, cost = map(np.concatenate, zip(*self._weeks, strict=True))
        weeks = np.repeat(_FIRST_WEEK + 7 * np.arange(len(self._weeks)), len(self.products))
        columns = {"week": weeks, "product": self.products * len(self._weeks)}
        if self.habits.category > 1 and self.habits.labelled:
            columns["category"] = [f"group-{i + 1}" for i in self._category] * len(self._weeks)
        return pd.DataFrame({**columns, "price": price, "units": units, "cost": cost, "source": "simulated"})

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self._key, stream, 0 if stream == _RANGE else len(self._weeks)])

    def _lasting_units(self, real_prices: Floats) -> Floats:
        own, power = self._log_curve(real_prices), 1 / (1 - self.habits.rivalry)
        firsts = np.arange(0, self.habits.products, self.habits.category)
        whole = np.logaddexp.reduceat(np.log(self._share) + power * own, firsts, axis=-1) / power
        return self._size * np.exp(power * own - (power - 1) * whole[..., self._category])

    def _log_curve(self, real_prices: Floats) -> Floats:
        """Every curve has the elasticity −1 / margin at the best price, which is what makes it the best."""
        ratio = real_prices / self.best
        if self.habits.curve == "constant-elasticity":
            return -np.log(ratio) / self._margin
        excess = (ratio - 1) / self._margin
        if self.habits.curve == "straight":
            return np.maximum(np.log(np.maximum(1 - excess, 1e-300)), np.log(_LOYAL) - excess)
        return -excess

    def _sell_as_the_seller_would(self) -> None:
        habits, count = self.habits, self.habits.products
        nudge = np.zeros(count)
        for left in range(habits.history, 0, -1):
            random, is_free = self._random(_SELLER), left > _SETTLED
            is_reviewed, on_deal = random.random((2, count)) < [[_REVIEW_CHANCE], [habits.deals * is_free]]
            nudge = np.where(is_reviewed, random.normal(0, _REVIEW_SPREAD, count), nudge)
            shelf = (
                self.regular * self.price_level * np.exp(is_free * (nudge + habits.reaction * self._swing))
            )
            self._sell((shelf * (1 - on_deal * random.uniform(*_DEAL_CUTS, count))).round(2), on_deal)

    def _sell(self, prices: Floats, on_display: np.ndarray) -> Floats:
        habits, random, real = self.habits, self._random(_WEEK), prices / self.price_level
        noise, news = random.normal(size=(2, len(prices)))
        bargain = self._accustomed - np.log(real)  # negative after a deal, while the pantry is full
        luck = self._swing + habits.noise * noise - (habits.swing**2 + habits.noise**2) / 2
        mean = (
            self._lasting_units(real)
            * habits.display**on_display
            * np.exp(habits.stockpiling * bargain + luck)
        )
        # By the quantile, since a sampler uses more random numbers at some means than at others.
        units: Floats = np.maximum(stats.poisson.ppf(random.random(len(prices)), mean), 0.0)
        self._weeks.append((prices, units, (self._cost * self.price_level).round(4)))
        self._accustomed = self._accustomed - (1 - _PANTRY) * bargain
        self._swing = _PERSISTENCE * self._swing + habits.swing * np.sqrt(1 - _PERSISTENCE**2) * news
        return units
