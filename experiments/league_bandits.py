"""The bayesianbandits package's agents, on the simulator's markets and its random numbers.

Each agent has one Bayesian regression on price that all its arms share, which is the package's closest match
to the market's model.
"""

import jax
import jax.numpy as jnp
import numpy as np
from bayesianbandits import (
    Arm,
    BayesianGLM,
    FunctionArmFeaturizer,
    LaplaceApproximator,
    LipschitzContextualAgent,
    NormalInverseGammaRegressor,
    ThompsonSampling,
    UpperConfidenceBound,
)

from bayesprice.simulation import find_market
from bayesprice.simulation.randomness import stream

RULES = {
    "bayesianbandits Thompson": ThompsonSampling,
    "bayesianbandits UCB": lambda: UpperConfidenceBound(samples=200),
}
ARMS = 24
LINKS = {"poisson": "log", "logistic": "logit"}


class Bandit:
    """One run's agent, whose arms are prices in equal ratios."""

    def __init__(self, rule, model: str, low: float, high: float, cost: float, seed: int):
        self.link, self.middle = LINKS.get(model), np.sqrt(low * high)
        prices = np.geomspace(low, high, ARMS)
        design = self._features(prices).T[None]
        if self.link:
            self.learner = BayesianGLM(
                alpha=0.04, link=self.link, approximator=LaplaceApproximator(n_iter=100)
            )
        else:
            self.learner = NormalInverseGammaRegressor(lam=1e-3, a=0.5, b=0.25)

        def profits(samples, _):
            return (prices - cost)[:, None, None] * (
                samples if self.link else np.exp(samples.clip(-300, 300))
            )

        featurizer = FunctionArmFeaturizer(lambda *_: design)
        arms = [Arm(price) for price in prices]
        self.agent = LipschitzContextualAgent(arms, rule(), featurizer, self.learner, profits, seed)

    def price(self) -> float:
        return self.agent.pull(np.ones((1, 1)))[0]

    def observe(self, price: float, units: float, visitors: float) -> None:
        """Straight to the regression, since a step limit can put the price between two arms."""
        row = self._features(np.array([price]))
        if self.link == "logit":
            self.learner.partial_fit(
                row.repeat(2, axis=0), np.array([1.0, 0.0]), np.array([units, visitors - units])
            )
        else:
            self.learner.partial_fit(row, np.array([units if self.link else np.log(units or 0.5)]))

    def _features(self, prices: np.ndarray) -> np.ndarray:
        return np.stack([np.ones_like(prices), prices / self.middle - 1], axis=1)


@jax.jit
def _sell(market, seed, prices, period):
    """Each run's units, visitors and regret in one period."""

    def one(run, price):
        chance = stream(seed, run)
        truth = market.open(chance)[0]
        visited = truth.visited(chance, period)
        regret = 1 - truth.profit(price) / truth.best_profit()
        return visited.sell(price, chance, period), visited.context.get("visitors", 0.0), regret

    return jax.vmap(one)(jnp.arange(prices.size), prices)


def bandit_regrets(
    rule, market: str, model: str | None, runs: int, periods: int, max_change: float, seed: int = 0
) -> np.ndarray:
    """Regret in percent on the first `runs` of the runs that `simulate` plays with this seed."""
    found = find_market(market, model)
    low, high, cost = (found.numbers[key] for key in ("min_price", "max_price", "cost"))
    bandits = [Bandit(rule, found.seller_model.name, low, high, cost, run) for run in range(runs)]

    def charge(prices: np.ndarray, period: int) -> np.ndarray:
        with jax.enable_x64(True):
            units, visitors, regrets = jax.tree.map(np.asarray, _sell(found, seed, prices, period))
        for bandit, *seen in zip(bandits, prices, units, visitors, strict=True):
            bandit.observe(*seen)
        return regrets

    charge(np.full(runs, high), -1)
    prices, total = np.full(runs, low), np.zeros(runs)
    charge(prices, 0)
    for period in range(1, periods + 1):
        wanted = np.array([bandit.price() for bandit in bandits])
        prices = wanted.clip(prices * (1 - max_change), prices * (1 + max_change))
        total += charge(prices, period)
    return 100 * total / periods
