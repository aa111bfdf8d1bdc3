"""What an audit's runs measured, with a warning if the links, and not the cache, set the pace."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

from edgeemu.engine import SECOND
from edgeemu.experiments.audit.subject import Subject
from edgeemu.experiments.audit.trials import Trial
from edgeemu.experiments.targets import Result, find_metric
from edgeemu.scheme.serving.tiers import miss_path

_JAMMED: Final = 10
"""Requests queue if they take so many times as long as a miss does on idle links."""


@dataclass(frozen=True)
class Findings:
    """All that an audit has measured."""

    subject: Subject
    trials: Sequence[Trial]
    """Today's cache first."""
    undisturbed: Result
    """Today's cache with no probes in it, and with the learned attack."""
    recommended: Trial | None
    nearest: Trial
    second_opinion: Result | None
    """The learned attack on the recommended defence."""

    @property
    def warnings(self) -> list[str]:
        """Those about the input, and then those that the runs gave cause for."""
        found = [*self.undisturbed["warnings"], *_jam(self)]
        return self.subject.warnings + [each for each in found if each not in self.subject.warnings]


def _jam(findings: Findings) -> list[str]:
    """A warning if requests queue for so long that the links' rates must be wrong."""
    stage = findings.subject.stage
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
