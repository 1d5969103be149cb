"""Measures whether `impact` tells the truth: on real stores split falsely, and in simulated shops.

    python experiments/impact.py [--stores oj_stores.csv] [--splits 200] [--shops 200]

The simulated advice is a fixed set of prices with a random part, so that nothing is fitted and its worth is
known. The draw and the comparison are those of `recommend` and `impact`.
"""

import argparse
import copy

import numpy as np
import pandas as pd

import bayesprice
from bayesprice.evaluation.holdout import SWITCHBACK
from bayesprice.evaluation.outcome import of_holdout
from bayesprice.evaluation.planning import Grouping, drawn
from bayesprice.evaluation.totals import PeriodTotals

if __package__:
    from experiments.impact_shops import HISTORY, RIVALS, Chain
else:
    from impact_shops import HISTORY, RIVALS, Chain

# Stores, categories and the share held.
SHOPS = ((20, 2, 0.2), (10, 2, 0.2), (1, 40, 0.2), (1, 16, 0.2), (1, 16, 0.5), (1, 2, 0.2), (1, 2, 0.5))
BLOCK, BASELINE, YEAR = 5, 26, 52
WOBBLE = 0.02  # the random part of an advised price


def panel(chain, weeks=None):
    price, units = (np.reshape(one, (len(one), -1)).T for one in zip(*chain.weeks[:weeks], strict=True))
    cost, everywhere = np.tile(chain.cost, chain.shape[0])[:, None], np.ones(price.shape, bool)
    values = {"profit": (price - cost) * units, "revenue": price * units, "units": 1.0 * units}
    return PeriodTotals(
        0, values, everywhere, everywhere, everywhere[:, 0], np.arange(len(price)), BASELINE, 1.0
    )


class Trial:
    """A chain whose hold-out has been drawn."""

    def __init__(self, stores, categories, share, seed):
        self.chain = Chain(stores, categories, [seed, stores, categories])
        store, product = np.indices(self.chain.shape).reshape(2, -1)
        names = [f"{one} / {other}" for one, other in zip(product, store, strict=True)]
        grouping = Grouping(names, store, product // RIVALS, True, np.ones(len(names), bool))
        self.holdout = drawn(panel(self.chain), grouping, share, seed, BLOCK)
        self.group = self.holdout.group_of(names)

    def after(self, prices, weeks=YEAR, wobble=0.0, planted=0.0):
        """A copy, after so many weeks of these prices. `planted` is a lift in the advised arm's units."""
        trial = copy.deepcopy(self)
        chain, holdout, trial.prices = trial.chain, self.holdout, prices
        for week in range(HISTORY, HISTORY + weeks):
            trial.is_held = holdout.is_held(list(holdout.groups), self.group, week).reshape(chain.shape)
            advised = prices * np.exp(wobble * chain.random.choice([-1, 1], chain.shape))
            chain.sell(np.where(trial.is_held, chain.regular, advised))
            price, units = chain.weeks[-1]
            chain.weeks[-1] = price, units * np.where(trial.is_held, 1, 1 + planted)
        return trial

    def arm(self, weeks):
        return of_holdout(panel(self.chain, HISTORY + weeks), self.group, self.holdout, HISTORY).arms[0]

    def truth(self, weeks):
        """A switchback measures the lasting lift, and a split what the advised arm really gained."""
        chain = self.chain
        if self.holdout.design == SWITCHBACK:
            return chain.lasting_profit(self.prices).sum() / chain.lasting_profit(chain.regular).sum() - 1
        return chain.true_lift(~self.is_held, weeks)

    def covers(self, weeks):
        lift = self.arm(weeks).lifts["profit"]
        return lift.low <= self.truth(weeks) <= lift.high

    def is_ever_called(self):
        """A switchback's figures change only as a block ends."""
        step = BLOCK if self.holdout.design == SWITCHBACK else 1
        return any(self.arm(weeks).verdict != "too-early" for weeks in range(step, YEAR + 1, step))


def scores(trial):
    chain, switches = trial.chain, trial.holdout.design == SWITCHBACK
    good = trial.after(chain.towards_best(0.7), wobble=0.0 if switches else WOBBLE)
    weeks, lift = next(one for one in trial.holdout.prospect.detectable if one[0] >= (50 if switches else 13))
    return {
        "holds early": good.covers(26 if switches else 13),
        "holds at a year": good.covers(YEAR),
        "false verdict": trial.after(chain.worthless()).is_ever_called(),
        "detectable": lift,
        "detected": trial.after(chain.regular, weeks, planted=lift).arm(weeks).verdict == "gaining",
    }


def false_splits(sales, splits, lift):
    """`impact`'s arm for random halves of the stores, whose units rise by `lift` in weeks 129 to 140."""
    sales, stores, random = (
        sales[sales.week.between(129 - BASELINE, 140)],
        sales.store.unique(),
        np.random.default_rng(0),
    )
    for _ in range(splits):
        is_treated = sales.store.isin(random.permutation(stores)[: len(stores) // 2])
        split = sales.assign(
            arm=np.where(is_treated, "b", "a"),
            units=sales.units * (1 + lift * (is_treated & (sales.week >= 129))),
        )
        yield bayesprice.impact(
            split, cost="cost", store="store", arm="arm", control="a", since=129
        ).to_frame()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--stores", help="the orange juice file, with store, week, cost and arm columns")
    parser.add_argument("--splits", type=int, default=200)
    parser.add_argument("--shops", type=int, default=200)
    given = parser.parse_args()
    if given.stores:
        sales = pd.read_csv(given.stores).drop(columns=["deal", "feature"])
        print(bayesprice.impact(sales, cost="cost", store="store", arm="arm", control="low", since=156), "\n")
        for lift in (0.0, 0.1):
            arms = pd.concat(false_splits(sales, given.splits, lift))
            shares = {
                "the interval holds it": (arms.profit_lift_low <= lift) & (lift <= arms.profit_lift_high),
                "is above 0": arms.profit_lift_low > 0,
                "a verdict": arms.verdict != "too-early",
            }
            found = ", ".join(f"{name} in {share.mean():.1%}" for name, share in shares.items())
            print(f"Planted {lift:.0%}: {found}. Spread {arms.profit_lift.std():.1%}.", flush=True)
    for place, (stores, categories, share) in enumerate(SHOPS if given.shops else ()):
        trials = [Trial(stores, categories, share, seed) for seed in range(given.shops)]
        table = pd.DataFrame(map(scores, trials))
        if not place:
            print("| stores | categories | held | design |", " | ".join(table.columns), "|")
        design = pd.Series([trial.holdout.design for trial in trials]).mode()[0]
        cells = [stores, categories, f"{share:.0%}", design, *map("{:.1%}".format, table.mean())]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
