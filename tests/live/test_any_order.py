"""Whatever the order of changes, corrections and restarts, only the final history counts."""

import copy
import datetime

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from bayesprice import Pricer
from bayesprice.pricing.live.clock import CORRECTABLE
from tests.live.shops import RANGE, demand, steady

SEEDS = st.integers(0, 2**16)
IDS = list("abcdefgh")


class Shop(RuleBasedStateMachine):
    """`script` is the final history: each call once, with every period as it was last told."""

    @initialize(periods=st.sampled_from([0, 5, 24]))
    def open(self, periods):
        self.pricer, self.script, self.told, self.week = steady(IDS[:5], horizon=None), [], [], 0
        for seed in range(periods):
            self.observe(seed, 1)

    def call(self, name, *arguments, **keywords):
        getattr(self.pricer, name)(*arguments, **keywords)
        self.script.append([name, arguments, keywords])

    def sales(self, seed, products):
        """Some products are not on sale, and one may sell so few that its model changes."""
        random = np.random.default_rng(seed)
        prices = {name: random.uniform(2, 8) for name in products if random.random() < 0.85}
        units = {name: demand(price) * random.lognormal(0, 0.1) for name, price in prices.items()}
        return prices, units | ({"a": float(random.integers(3))} if "a" in prices else {})

    @rule(seed=SEEDS, weeks=st.sampled_from([1, 1, 1, 3]))
    def observe(self, seed, weeks):
        self.week += weeks
        date = datetime.date(2026, 1, 5) + datetime.timedelta(weeks=self.week)
        self.call("observe", *self.sales(seed, self.pricer.products), period=date)
        self.told.append((self.script[-1], set(self.pricer.products)))

    @precondition(lambda self: self.told)
    @rule(seed=SEEDS, back=st.integers(1, CORRECTABLE))
    def correct(self, seed, back):
        entry, listed = self.told[-min(back, len(self.told))]
        new = self.sales(seed, sorted(listed))
        self.pricer.observe(*new, **entry[2])
        entry[1] = [
            {k: v for k, v in old.items() if k not in listed} | one
            for old, one in zip(entry[1], new, strict=True)
        ]

    @rule(name=st.sampled_from(IDS), cost=st.sampled_from([0.0, 1.0]))
    def add_or_remove(self, name, cost):
        if name not in self.pricer.products:
            self.call("add", [name], price_range=RANGE, cost=cost)
            return
        self.call("remove", [name])
        for _, listed in self.told:
            listed.discard(name)

    @precondition(lambda self: self.pricer.products)
    @rule(data=st.data(), cost=st.floats(0, 2), highest=st.floats(4, 12))
    def set(self, data, cost, highest):
        self.call(
            "set", [data.draw(st.sampled_from(self.pricer.products))], cost=cost, price_range=(1, highest)
        )

    @rule()
    def price(self):
        self.call("price")

    @rule(as_bytes=st.booleans())
    def restart(self, as_bytes):
        self.pricer = Pricer.from_bytes(self.pricer.to_bytes()) if as_bytes else copy.deepcopy(self.pricer)

    def teardown(self):
        if not hasattr(self, "pricer"):
            return
        once = steady(IDS[:5], horizon=None)
        for name, arguments, keywords in self.script:
            getattr(once, name)(*arguments, **keywords)
        assert self.pricer.products == once.products
        np.testing.assert_allclose(self.pricer.price(), once.price(), rtol=1e-9)


TestShop = Shop.TestCase
TestShop.settings = settings(max_examples=15, stateful_step_count=20, suppress_health_check=list(HealthCheck))
