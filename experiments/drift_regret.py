"""What allowing for change earns where demand changes, and costs where it does not. Prints a Markdown table.

Every season is played through `Pricer`, with no step limit, after two periods at the ceiling and the floor.
"""

import numpy as np

import bayesprice

LOW, HIGH, RUNS = 0.167, 3.0, 4096
# The range of best prices, σ², periods, and whether the market is drawn anew at mid-season.
POPULATIONS = [
    ((0.167, 3), 5, 100, False),
    ((0.167, 3), 0.5, 50, False),
    ((0.167, 3), 2, 200, False),
    ((0.08, 8), 1, 100, False),
    ((0.167, 3), 0.25, 200, True),
]


def regrets(best_prices, noise, periods, changes, drift, unit=1.0, runs=RUNS):
    """Each simulated season's regret, in percent. `unit` is 100 for prices in cents."""
    random = np.random.default_rng(0)

    def market():
        return random.uniform(7, 9, runs), -np.exp(-random.uniform(*np.log(best_prices), runs))

    pricer = bayesprice.Pricer((LOW * unit, HIGH * unit), periods + 2, runs, max_change=None, drift=drift)
    (intercept, slope), lost = market(), np.zeros(runs)
    for period in range(-2, periods):
        if changes and period == periods // 2:
            intercept, slope = market()
        price = np.full(runs, (HIGH, LOW)[period]) if period < 0 else pricer.price() / unit
        pricer.observe(price * unit, np.exp(random.normal(intercept + slope * price, noise**0.5)))
        best = np.clip(-1 / slope, LOW, HIGH)
        lost += (period >= 0) * (1 - price / best * np.exp(slope * (price - best)))
    return 100 * lost / periods


def main():
    print('| best price, σ², T | default | `drift="none"` | ratio | `drift="none"`, in cents |')
    print("| --- " * 5 + "|")
    for population in POPULATIONS:
        (low, high), noise, periods, changes = population
        found = [regrets(*population, *setting) for setting in (["auto"], ["none"], ["none", 100])]
        default, steady, cents = (f"{one.mean():.2f} ± {one.std() / RUNS**0.5:.2f}" for one in found)
        label = f"{low} to {high}, {noise}, {periods}{', step change' * changes}"
        print(
            f"| {label} | {default} | {steady} | {found[0].mean() / found[1].mean():.2f} | {cents} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
