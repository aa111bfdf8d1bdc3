"""What an audit has found, with warnings where its runs may not stand for the whole log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Final

from edgeemu.engine import SECOND
from edgeemu.experiments.audit.subject import Subject
from edgeemu.experiments.audit.trials import Trial
from edgeemu.experiments.targets import Result, find_metric
from edgeemu.scheme.serving.tiers import miss_path

_HIT_RATIOS_AGREE: Final = 0.05
_LENGTHS_AGREE: Final = 1.5
_BUSY: Final = 0.2
"""A link that is in use for this share of the time has queues worth knowing of."""
_JAMMED: Final = 10
"""Requests queue if they take so many times as long as a miss does on idle links."""


@dataclass(frozen=True)
class Findings:
    """All that an audit has computed and measured."""

    subject: Subject
    sample: Subject
    """What was emulated: `subject` itself, unless the log is long."""
    budget: float
    hits: Mapping[str, float]
    """The whole log's, where one pass of the policy gives them."""
    trials: Sequence[Trial]
    """Today's cache first."""
    undisturbed: Result
    """Today's cache with no probes in it, and with the learned attack."""
    recommended: Trial | None
    nearest: Trial
    """The best within the budget."""
    second_opinion: Result | None
    """The learned attack on the recommended defence."""

    @property
    def best(self) -> Trial:
        """The trial that `best.toml` holds."""
        return self.recommended or self.nearest

    @property
    def is_sampled(self) -> bool:
        return self.sample is not self.subject

    @cached_property
    def warnings(self) -> list[str]:
        """Those about the input, and then those that the runs gave cause for."""
        found = [*self.undisturbed["warnings"], *_jam(self)]
        if self.is_sampled:
            found += _unlike_sample(self) + _thinned_queues(self)
        given = self.subject.warnings
        return given + [each for each in found if each not in given]


def _mean_length(subject: Subject) -> float:
    if not subject.has_sizes:
        return subject.stage.catalog.payload
    return subject.stage.expected_replies.total_bytes


def _unlike_sample(findings: Findings) -> list[str]:
    differences = []
    sampled = find_metric(findings.undisturbed, "hit_ratio").measured
    whole = findings.hits.get("hit_ratio")
    if sampled is not None and whole is not None and abs(sampled - whole) > _HIT_RATIOS_AGREE:
        differences.append(f"{sampled:.0%} of its requests hit, and {whole:.0%} of the log's")
    sampled, whole = _mean_length(findings.sample), _mean_length(findings.subject)
    if max(sampled, whole) > _LENGTHS_AGREE * min(sampled, whole):
        differences.append(f"its mean reply has {sampled:,.0f} B, and the log's {whole:,.0f} B")
    if not differences:
        return []
    return [
        f"the sample and the whole log disagree: {'; '.join(differences)}. Timing and latency "
        "are the sample's, so run best.toml for the whole log's. The figures on sizes stand."
    ]


def _thinned_queues(findings: Findings) -> list[str]:
    """A sample has the log's times but few of its requests, so its links are nearly idle."""
    stage = findings.subject.stage
    misses = stage.requests.count * stage.cell_shares.max()
    if not findings.best.defence.hide_hits:  # a hidden hit waits its turn as a miss would
        misses *= 1 - findings.hits.get("hit_ratio", 0)
    fetched = misses * _mean_length(findings.subject) * (1 + findings.best.overhead)
    seconds = fetched * stage.scenario.links["backhaul"].ns_per_byte / SECOND
    if seconds <= _BUSY * stage.requests.seconds:
        return []
    return [
        f"with {findings.best.defence.name}, the whole log's replies queue on the backhaul for "
        f"{seconds:,.0f} s of the log's {stage.requests.seconds:,.0f} s. The sample is too thin to "
        "show those queues, which add latency and may give hits away. State the real "
        "links.backhaul.rate with --set, and run best.toml."
    ]


def _jam(findings: Findings) -> list[str]:
    """A warning if requests queue for so long that the links' rates must be wrong."""
    stage = findings.sample.stage
    links = {name: stage.scenario.links[name] for name in miss_path(stage)}
    size = float(stage.lengths.padded @ stage.requests.frequencies())
    idle = sum(2 * (k.latency + k.jitter) + size * k.ns_per_byte for k in links.values()) / SECOND
    latency = find_metric(findings.undisturbed, f"{stage.name}.latency").measured
    if latency is None or latency <= _JAMMED * idle:
        return []
    rates = ", ".join(f"links.{name}.rate is {k.rate / 1e6:,g} Mbit/s" for name, k in links.items())
    return [
        f"the emulated links are jammed: a request takes {latency:,.3g} s on average, where a miss "
        f"on idle links takes {idle:,.3g} s. Latency and timing then show the queues, and not the "
        f"cache. State the real rates with --set: {rates}."
    ]
