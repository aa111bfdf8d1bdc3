"""The choice that sweeps and audits share, against brute force."""

from dataclasses import dataclass, replace

from hypothesis import given
from hypothesis import strategies as st

from edgeemu.experiments.choice import Candidate, choose
from edgeemu.experiments.targets import Goal
from edgeemu.scheme.metrics import Metric

GOAL = Goal.read(["leak <= 5", "holds"])


@dataclass(frozen=True)
class Option(Candidate):
    price: tuple
    leak: int
    verdict: str
    delivered: int
    lucky: bool

    @property
    def results(self):
        metrics = {"requests": {"measured": 100}, "delivered": {"measured": self.delivered}}
        attacks = {"eve": {"verdict": self.verdict}}
        return [{"stages": {"stage": {"metrics": metrics}}, "attacks": attacks}]

    @property
    def cost(self):
        return self.price

    def metric(self, name):
        return Metric(self.leak, self.leak - 1, self.leak + 1)


OPTIONS = st.builds(
    Option,
    st.just(GOAL),
    st.tuples(st.integers(0, 2), st.integers(0, 2)),
    st.integers(3, 7),
    st.sampled_from(["holds", "holds", "inconclusive"]),
    st.sampled_from([100, 95, 94]),
    st.booleans(),
)


@given(st.lists(OPTIONS, max_size=12))
def test_the_winner_is_the_first_of_the_cheapest_that_pass_twice(options):
    choice = choose(options, confirm=lambda each: replace(each, leak=9) if each.lucky else each)
    passing = [o for o in options if o.leak <= 4 and o.verdict == "holds" and o.delivered >= 95]
    sound = [each for each in passing if not each.lucky]
    assert choice.winner is min(sound, key=lambda each: each.price, default=None)
    if sound:  # a second trial takes runs, so nothing dearer gets one
        assert all(each.price <= choice.winner.price for each in choice.confirmations)
