"""Small simulated shops. Tests share these forms of pricer, since each new one takes seconds to compile."""

import numpy as np

from bayesprice import Pricer

RANGE = (1.0, 10.0)


def steady(products=("tea", "mug", "lid"), **more):
    return Pricer(RANGE, **{"horizon": 40, "products": products, "drift": "none", "max_change": None, **more})


def demand(price, best=4.0, level=5.0):
    """Whose revenue is highest at `best`."""
    return np.exp(level - np.asarray(price) / best)


def taught(pricer, periods, best=4.0, seed=0, first=None, noise=0.1):
    """After periods at random prices, numbered from `first` if that is given."""
    random = np.random.default_rng(seed)
    for period in range(periods):
        price = random.uniform(2, 8, len(pricer.products))
        units = demand(price, best) * np.exp(noise * random.normal(size=price.size))
        pricer.observe(price, units, period=None if first is None else first + period)
    return pricer


def by_id(pricer, **more):
    return dict(zip(pricer.products, pricer.price(**more), strict=True))


def models(pricer):
    """Without `explain`, which would compile more."""
    held = pricer._state
    return {held.catalogue.ids[i]: group.model.name for group in held.now.groups for i in group.products}
