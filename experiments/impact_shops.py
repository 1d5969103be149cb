"""Simulated chains with rival products and stockpiling, in which the worth of any prices is known."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

HISTORY = 78  # weeks
RIVALS = 4  # products in a category
_RIVALRY = 1.8  # a price works this many times as strongly against its category's
_STOCKPILING, _DISPLAY, _DEALS = 2.0, 1.4, 0.15
_NOISE, _SWING, _SEASON, _PERSISTENCE = 0.15, 0.08, 0.05, 0.7  # the season is the whole chain's


class Chain:
    """Arrays are [store, product]. All stores have the same regular prices, about 15% from the best."""

    def __init__(self, stores, categories, seed):
        self.random = random = np.random.default_rng(seed)
        self.shape = shape = (stores, categories * RIVALS)
        self.best, self.margin = (
            np.exp(random.uniform(1.4, 3.7, shape[1])),
            random.uniform(0.3, 0.5, shape[1]),
        )
        self.cost = (self.best * (1 - self.margin)).round(2)
        self.size = np.exp(random.uniform(4.1, 6.4, shape[1]) + random.normal(0, 0.35, (stores, 1)))
        error = random.normal(0, 0.15, shape[1]).clip(-0.25, 0.3)
        self.regular = np.broadcast_to((self.best * np.exp(error)).round(2), shape)
        self.recent, self.swing, self.season, self.weeks = self.regular, np.zeros(shape), 0.0, []
        self.counterfactual = []
        for left in range(HISTORY, 0, -1):
            on_deal = random.random(shape[1]) < _DEALS * (left > 3)
            self.sell(
                (self.regular * np.where(on_deal, random.uniform(0.7, 0.9, shape[1]), 1)).round(2), on_deal
            )

    def lasting_units(self, prices):
        """A nested logit, whose profit is highest at `best`."""
        gap = ((prices / self.best - 1) / self.margin).reshape(self.shape[0], -1, RIVALS)
        worth = (self.size * self.best * self.margin).reshape(gap.shape)
        share = worth / worth.sum(axis=2, keepdims=True)
        whole = -np.log(np.sum(share * np.exp(-_RIVALRY * gap), axis=2, keepdims=True)) / _RIVALRY
        return self.size * np.exp(-whole - _RIVALRY * (gap - whole)).reshape(self.shape)

    def lasting_profit(self, prices):
        return (prices - self.cost) * self.lasting_units(prices)

    def towards_best(self, share):
        return self.regular * (self.best / self.regular) ** share

    def worthless(self):
        """Prices that overshoot until the shop gains exactly nothing, though each category gains or loses."""
        kept = self.lasting_profit(self.regular).sum()
        return self.towards_best(
            brentq(lambda share: self.lasting_profit(self.towards_best(share)).sum() - kept, 1, 12)
        )

    def sell(self, prices, on_deal=False):
        random = self.random
        luck = np.exp(self.swing + self.season + _NOISE * random.normal(size=self.shape))
        rush = np.where(on_deal, _DISPLAY, 1.0) * (self.recent / prices) ** _STOCKPILING
        mean = self.lasting_units(prices) * rush * luck
        self.weeks.append((prices, random.poisson(mean)))
        self.counterfactual.append(((prices - self.cost) * mean, self.lasting_profit(self.regular) * luck))
        self.recent, fresh = np.sqrt(self.recent * prices), np.sqrt(1 - _PERSISTENCE**2)
        self.swing = _PERSISTENCE * self.swing + fresh * _SWING * random.normal(size=self.shape)
        self.season = _PERSISTENCE * self.season + fresh * _SEASON * random.normal()

    def true_lift(self, is_advised, weeks):
        """Of these products in the first weeks, against the same customers at the old prices."""
        actual, old = np.sum(self.counterfactual[HISTORY : HISTORY + weeks], axis=0)
        return actual[is_advised].sum() / old[is_advised].sum() - 1

    def sales(self):
        week, store, product = np.indices((len(self.weeks), *self.shape)).reshape(3, -1)
        price, units = (np.ravel(column) for column in zip(*self.weeks, strict=True))

        def named(letter, numbers):
            return np.array([f"{letter}{i:03d}" for i in range(numbers.max() + 1)])[numbers]

        columns = {"week": np.datetime64("2024-01-01") + 7 * week, "product": named("p", product)}
        columns |= {"store": named("s", store)} if self.shape[0] > 1 else {}
        columns |= {"category": named("c", product // RIVALS), "price": price, "units": units}
        return pd.DataFrame({**columns, "cost": self.cost[product], "source": "simulated"})
