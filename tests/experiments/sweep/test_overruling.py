"""A point's interval over seeds overrules its single runs."""

import pytest

import edgeemu
from edgeemu import extend as ee
from edgeemu.experiments.sweep.overruling import overruled
from edgeemu.runtime.tasks import Attempt


class Leak(ee.Settings, frozen=True):
    auc: float = 0.5


class ImpreciseScorer(ee.Scorer):
    """Each run's interval is wide enough to hold, and the seeds differ by far less."""

    def finish(self, published):
        auc = self.settings.auc + 0.01 * (self.stage.scenario.seed % 3 - 1)
        metrics = {"auc": ee.Metric(auc, auc - 0.125, auc + 0.125)}
        return ee.Finding(metrics, ee.Claim("auc", "<=", 0.5, 1), in_model=True, evidence=1)


class Imprecise(ee.Attack[Leak]):
    name, scorer = "imprecise", ImpreciseScorer


def test_a_point_whose_seeds_all_leak_neither_holds_nor_is_picked(tmp_path):
    scenario = {"replacement": {}, "workload": {"requests": 20}, "catalog": {"files": 20}}
    scenario["adversary"] = {"eve": {"attack": "imprecise"}}
    done = edgeemu.sweep(
        scenario,
        {"adversary.eve.auc": [0.609, 0.5]},
        maximize="eve.auc",
        require=["holds"],
        plugins=[Imprecise],
        inline=True,
        out=tmp_path,
    )
    rows = [row for row in done.summary.to_pylist() if row["adversary"]]
    assert [(row["holds"], row["inconclusive"]) for row in rows] == [(0, 3), (3, 0)]
    assert done.best == {"adversary.eve.auc": 0.5}
    assert "Over 3 seeds the figure is 0.109 on the wrong side" in " ".join(repr(done).split())


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        ([0.79, 0.80, 0.81], "holds"),
        ([0.89, 0.90, 0.91], "holds"),
        ([0.76, 0.77, 0.78], "inconclusive"),  # t = 5.2, past 4.30 and short of 31.6
        ([0.76, 0.77, 0.78] * 3, "broken"),  # t = 10.4, past 5.04
        ([0.77] * 9, "holds"),
    ],
)
def test_only_an_interval_of_999_in_1000_breaks_the_claim(errors, verdict):
    entries = [
        {"claim": "error >= 0.8", "verdict": "holds", "metrics": {"error": {"measured": error}}}
        for error in errors
    ]
    attempts = overruled([Attempt("complete", result={"attacks": {"eve": e}}) for e in entries])
    assert {each.result["attacks"]["eve"]["verdict"] for each in attempts} == {verdict}
