"""The tap: orders what the hosts recorded, saves it, measures it, and feeds the adversaries."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from edgeemu.attacks.attack_run import AttackHandle, AttackRun, blaming
from edgeemu.maths import Ints
from edgeemu.runtime.job import Job
from edgeemu.runtime.scheduler import Delivery
from edgeemu.scheme.metrics import Metric, misses_prediction
from edgeemu.trace.batch import Batch, merge
from edgeemu.trace.store.writer import TraceWriter, strict
from edgeemu.trace.view import aerial_name


def _heard(attack_runs: Mapping[str, AttackRun]) -> dict[str, Ints]:
    """The rows of the latest batch that reached each aerial."""
    return {
        aerial_name(run.prepared.adversary.access): run.listening.in_range
        for run in attack_runs.values()
        if run.listening.in_range is not None
    }


class Tap:
    """Where all records of a run meet. It holds one batch at a time, so its memory stays flat."""

    def __init__(self, job: Job, folder: Path | None, handles: Sequence[AttackHandle]) -> None:
        self._stages = job.stages
        self._writer = TraceWriter(folder)
        # By stage, and then by adversary.
        self._attack_runs: dict[str, dict[str, AttackRun]] = {
            stage.name: {} for stage in job.stages
        }
        for prepared, handle in zip(job.attacks, handles, strict=True):
            adversary = prepared.adversary
            self._attack_runs[adversary.stage][adversary.name] = AttackRun(prepared, handle, folder)
        self._quantities = {stage.name: stage.all_quantities() for stage in job.stages}
        self._meters = {stage.name: stage.meter() for stage in job.stages}
        self._published: dict[str, dict[str, Any]] = {stage.name: {} for stage in job.stages}
        self._results: dict[str, dict[str, Any]] = {"stages": {}, "attacks": {}, "pictures": {}}
        self._warnings: list[str] = []
        self._node_warnings: set[str] = set()
        self._frames = 0
        self._kernel = "compiled"  # unless any host runs the other

    def absorb(self, delivery: Delivery) -> int:
        """Takes the hosts' records. Returns the number of frames so far."""
        batch = self._merge(delivery)
        attack_runs = self._attack_runs[batch.stage]
        if delivery.failed:  # nothing is measured, but the trace shows what led up to it
            for attack_run in attack_runs.values():
                attack_run.listening.cut(batch)
            self._writer.write(batch, {}, _heard(attack_runs))
            for stage_runs in self._attack_runs.values():
                for attack_run in stage_runs.values():
                    attack_run.close()
            return int(self._writer.close()["messages"])
        granted = {}
        for adversary, attack_run in attack_runs.items():
            if knowledge := attack_run.show(batch):
                granted[adversary] = knowledge
        self._writer.write(batch, granted, _heard(attack_runs))
        self._measure(batch, delivery.ended)  # meanwhile, attacks in other processes are at work
        for attack_run in attack_runs.values():
            attack_run.score()
        if delivery.ended:
            for adversary, attack_run in attack_runs.items():
                entry = self._results["attacks"][adversary] = attack_run.finish(batch.published)
                self._check_predictions(f"adversary {adversary}", entry["metrics"])
        self._frames += len(batch.frames)
        return self._frames

    def finish(self) -> dict[str, Any]:
        """The digest, the metrics, the verdicts, the pictures, and warnings about the run."""
        result: dict[str, Any] = strict(
            {"kernel": self._kernel} | self._writer.close() | self._results
        )
        return result | {"warnings": sorted(self._node_warnings) + self._warnings}

    def _merge(self, delivery: Delivery) -> Batch:
        """The hosts' records as one batch. It saves whatever they have newly published."""
        stage = self._stages[delivery.stage].name
        fresh: dict[str, Any] = {}
        for chunk in delivery.chunks:
            fresh |= chunk.published
            self._writer.describe(stage, chunk.formats)
            if chunk.kernel != "compiled":
                self._kernel = chunk.kernel
            self._node_warnings |= chunk.warnings
        if fresh:
            # A new dictionary, since earlier batches still hold the old one.
            self._published[stage] = self._published[stage] | strict(fresh)
            self._writer.publish(self._published)
        return merge(stage, delivery.chunks, delivery.steps, self._published[stage])

    def _measure(self, batch: Batch, ended: bool) -> None:
        stage = batch.stage
        with blaming(f"measuring {stage}"):
            self._meters[stage].feed(batch)
            if not ended:
                return
            outcome = self._meters.pop(stage).finish(batch.published)
        entry = {"metrics": outcome.metrics, "details": outcome.details, "notes": outcome.notes}
        quantities = self._quantities[stage]
        entry["units"] = {key: quantities[key].unit for key in outcome.metrics if key in quantities}
        self._results["stages"][stage] = entry
        self._check_predictions(stage, outcome.metrics)
        self._results["pictures"][stage] = outcome.pictures

    def _check_predictions(self, owner: str, metrics: Mapping[str, Metric]) -> None:
        for name, metric in metrics.items():
            if misses_prediction(metric):
                self._warnings.append(
                    f"{owner}: {name} measures {metric.measured:.4g} [{metric.low:.4g}, "
                    f"{metric.high:.4g}], which misses its prediction of {metric.predicted:.4g}. "
                    "The theory's premises may not hold here, so trust the measurement."
                )
