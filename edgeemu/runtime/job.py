"""A run that has passed every check."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from edgeemu.attacks.attack_run import PreparedAttack
from edgeemu.plugins.shipping import Plugin
from edgeemu.scenario.model import Scenario
from edgeemu.scheme.stage import Forecast, Stage


@dataclass(frozen=True)
class Job:
    """What hosts and the tap need. An adversary gets only its own attack and brief."""

    scenario: Scenario
    stages: Sequence[Stage[Any]]
    attacks: Sequence[PreparedAttack] = ()
    plugins: Sequence[Plugin] = ()

    @property
    def rogues(self) -> int:
        """How many nodes the active adversaries have in all."""
        return sum(len(prepared.brief.rogues) for prepared in self.attacks)

    def actors(self, hosts: int) -> int:
        """How many actors it takes on Ray: the hosts, the tap, and one for each attack."""
        return hosts + 1 + len(self.attacks)

    def forecast(self) -> Forecast:
        """The rough size of all stages together. They hold their memory one at a time."""
        stages = [stage.forecast() for stage in self.stages]
        return Forecast(
            frames=sum(stage.frames for stage in stages),
            bytes=sum(stage.bytes for stage in stages),
            seconds=sum(stage.seconds for stage in stages),
            rounds=sum(stage.rounds for stage in stages),
            memory=max(stage.memory for stage in stages),
        )
