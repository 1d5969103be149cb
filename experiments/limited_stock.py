"""What a `Pricer` loses with limited stock, beside rivals that keep an exact posterior on a grid.

    python experiments/limited_stock.py [--markets 2000] [--apart]

Demand is Poisson with mean size · exp(1 − price / best). All sellers meet the same customers. The loss is
against the exact dynamic programme that knows demand, written here afresh in NumPy. The markets are one
pricer's products, which may learn from each other; with --apart each has a pricer of its own.
"""

import argparse

import numpy as np
from scipy import stats

import bayesprice

SEASONS = [(100, 13, (4, 40)), (30, 8, (2, 20)), (10, 20, (1, 10)), (60, 4, (4, 40))]
BEST, LIMITS = (5, 20), (4.0, 40.0)
PRICES = np.geomspace(*LIMITS, 96)
GRID_BEST, GRID_SIZE = (one.ravel() for one in np.meshgrid(np.geomspace(3, 40, 40), np.geomspace(1, 200, 40)))


def worth(prices, size, best, later):
    """[price, stock]: this period's takings, and the later worth of what is left."""
    units = np.arange(len(later) - 1)
    chances = stats.poisson.pmf(units, size * np.exp(1 - prices[:, None] / best))
    sales = np.pad(np.cumsum(1 - chances.cumsum(axis=1), axis=1), ((0, 0), (1, 0)))
    return prices[:, None] * sales + chances @ later[(np.arange(len(later)) - units[:, None]).clip(min=0)]


def programme(stock, periods, size, best):
    values = [np.zeros(stock + 1)]
    for _ in range(periods):
        values.append(worth(PRICES, size, best, values[-1]).max(axis=0))
    return values


class OnAGrid:
    """Charges the run-out price, at the posterior mean or at a draw."""

    def __init__(self, markets, stock, periods, draws):
        self.logs, self.left, self.periods = (
            np.zeros((markets, GRID_BEST.size)),
            np.full(markets, stock),
            periods,
        )
        self.random = np.random.default_rng(1) if draws else None

    def price(self):
        if self.random:
            cell = np.argmax(self.logs + self.random.gumbel(size=self.logs.shape), axis=1)
            best, size = GRID_BEST[cell], GRID_SIZE[cell]
        else:
            weights = np.exp(self.logs - np.logaddexp.reduce(self.logs, axis=1, keepdims=True))
            best, size = np.exp(weights @ np.log(GRID_BEST)), np.exp(weights @ np.log(GRID_SIZE))
        shortage = np.log(size * self.periods / np.maximum(self.left, 1e-9))
        return np.clip(best * (1 + np.maximum(shortage, 0.0)), *LIMITS)

    def observe(self, prices, units):
        means = GRID_SIZE * np.exp(1 - prices[:, None] / GRID_BEST)
        self.logs += units[:, None] * np.log(means) - means
        self.left, self.periods = self.left - units, self.periods - 1


class Apart:
    def __init__(self, pricers):
        self.pricers = pricers

    def price(self):
        return np.concatenate([one.price() for one in self.pricers])

    def observe(self, prices, units):
        for one, price, sold in zip(self.pricers, prices, units, strict=True):
            one.observe(price, sold)


def losses(seller, stock, sizes, bests, values, luck):
    """What each price gives up against the programme's adds up to the season's loss, without its luck."""
    left, lost = np.full(len(sizes), stock), np.zeros(len(sizes))
    for remaining, shocks in zip(range(len(luck) - 1, -1, -1), luck, strict=True):
        prices = seller.price()
        for i, own in enumerate(values):
            kept = worth(prices[[i]], sizes[i], bests[i], own[remaining][: left[i] + 1])[0, -1]
            lost[i] += own[remaining + 1][left[i]] - kept
        units = np.minimum(stats.poisson.ppf(shocks, sizes * np.exp(1 - prices / bests)), left).astype(int)
        seller.observe(prices, units)
        left = left - units
    return lost


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--markets", type=int, default=2000)
    parser.add_argument("--seasons", type=int, default=len(SEASONS))
    parser.add_argument("--apart", action="store_true")
    given = parser.parse_args()
    count = given.markets
    print(
        "| stock, periods, size | seller | loss, % | behind `auto` | of all the money, % |\n"
        + "| --- " * 5
        + "|"
    )
    for stock, periods, ends in SEASONS[: given.seasons]:
        random = np.random.default_rng(0)
        sizes, bests = (np.exp(random.uniform(*np.log(pair), count)) for pair in (ends, BEST))
        values = [programme(stock, periods, *market) for market in zip(sizes, bests, strict=True)]
        most, luck = np.array([own[-1][-1] for own in values]), random.random((periods, count))
        terms = {"model": "poisson", "drift": "none", "max_change": None, "stock": stock}
        sellers = {
            "auto": Apart([bayesprice.Pricer(LIMITS, periods, **terms) for _ in sizes])
            if given.apart
            else bayesprice.Pricer(LIMITS, periods, count, **terms),
            "run-out": OnAGrid(count, stock, periods, draws=False),
            "Thompson": OnAGrid(count, stock, periods, draws=True),
        }
        lost = {name: 100 * losses(one, stock, sizes, bests, values, luck) for name, one in sellers.items()}
        for name, own in lost.items():
            loss, gap = (
                f"{one.mean():.1f} ± {stats.sem(one):.1f}"
                for one in (own / most, (own - lost["auto"]) / most)
            )
            row = (
                f"{stock}, {periods}, {ends[0]} to {ends[1]}",
                name,
                loss,
                gap,
                f"{own.sum() / most.sum():.1f}",
            )
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
