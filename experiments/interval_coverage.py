"""How often the 90% interval for elasticity holds the truth, in simulated shops. Prints a Markdown table."""

import numpy as np
import pandas as pd

import bayesprice

PRODUCTS, SHOPS = 64, 4
KINDS = {
    "Steady demand": {},
    "Wandering level": {"level_drift": 0.08},
    "Wandering level and elasticity": {"level_drift": 0.05, "slope_drift": 0.06},
    "Trend and season": {"trend": 0.8, "season": 0.4},
    "Promotions, named as a covariate": {"lift": 0.7},
    "A step change in every product": {"step": True},
    "A few sales a week": {"units": 3.0},
    "Twelve weeks of history": {"weeks": 12},
    "Four weeks in ten sell out, with `--stock`": {"stock": 1.1},
    "Unrecorded outages": {"outages": 2},
}


def shop(
    random,
    weeks=104,
    units=200.0,
    level_drift=0.0,
    slope_drift=0.0,
    trend=0.0,
    season=0.0,
    lift=0.0,
    step=False,
    stock=None,
    outages=0,
):
    """Simulated weekly sales, and each product's true elasticity at its last price."""
    shape, week = (PRODUCTS, weeks), np.arange(weeks)
    promo = (random.random(shape) < 0.2) * bool(lift)
    spells = np.cumsum(random.random(shape) < 0.4, axis=1)
    relative = (
        np.take_along_axis(random.uniform(0.8, 1.2, (PRODUCTS, weeks + 1)), spells, axis=1) - 0.1 * promo
    )
    slope = random.normal(-2.2, 0.6, (PRODUCTS, 1)) + np.cumsum(random.normal(0, slope_drift, shape), axis=1)
    level = np.cumsum(random.normal(0, level_drift, shape), axis=1) + lift * promo
    level += trend * week / weeks + season * np.sin(2 * np.pi * week / 52.18)
    if step:
        after = week >= random.integers(weeks // 3, 4 * weeks // 5, (PRODUCTS, 1))
        slope = np.where(after, random.normal(-2.2, 0.6, (PRODUCTS, 1)), slope)
        level += after * random.choice([-1.0, 1.0], (PRODUCTS, 1))
    noise = random.uniform(0.1, 0.35, (PRODUCTS, 1)) * random.normal(size=shape)
    sold = random.poisson(units * np.exp(level + slope * (relative - 1) + noise))
    for _ in range(outages):
        since = week - random.integers(0, weeks, (PRODUCTS, 1))
        sold[(since >= 0) & (since < random.integers(1, 9, (PRODUCTS, 1)))] = 0
    shelf = np.inf if stock is None else round(stock * units)
    frame = pd.DataFrame(
        {
            "product": np.repeat(np.arange(PRODUCTS), weeks),
            "week": np.tile(pd.date_range("2024-01-01", periods=weeks, freq="7D"), PRODUCTS),
            "price": (relative * random.uniform(5, 50, (PRODUCTS, 1))).round(2).ravel(),
            "units": np.minimum(sold, shelf).ravel(),
            "stock": np.clip(shelf - sold, 0, 1e6).ravel(),
            "promo": promo.ravel().astype(int),
        }
    )
    return frame, slope[:, -1] * relative[:, -1]


def main():
    print(
        f"| Simulated shop ({SHOPS} shops of {PRODUCTS} products) | Defaults | `--plain` |"
        + "\n"
        + "| --- " * 3
        + "|"
    )
    for seed, (name, settings) in enumerate(KINDS.items()):
        random, held = np.random.default_rng(seed), {False: [], True: []}
        for _ in range(SHOPS):
            frame, truth = shop(random, **settings)
            for plain, hits in held.items():
                fitted = bayesprice.fit(
                    frame,
                    plain=plain,
                    covariate=["promo"] * ("lift" in settings),
                    stock="stock" if "stock" in settings else None,
                ).to_frame()
                hits.append(
                    100 * np.mean((fitted.elasticity_low <= truth) & (truth <= fitted.elasticity_high))
                )
        # Products of one shop share a prior, so the standard error is taken between shops.
        shares = (f"{np.mean(hits):.1f} ± {np.std(hits, ddof=1) / SHOPS**0.5:.1f}%" for hits in held.values())
        print(f"| {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()
