"""The loader's view of the registry, which lives in a package that it may not import."""

from collections.abc import Sequence
from typing import Protocol

from edgeemu.scenario.schema.settings import Settings
from edgeemu.scenario.schema.tables import AdversarySettings


class Schemes(Protocol):
    """What the loader must know of the registered stages and attacks."""

    def stage_names(self) -> Sequence[str]:
        """The stages that a scenario may list."""

    def attack_names(self, stage: str) -> Sequence[str]:
        """The attacks that apply to a stage."""

    def stage(self, name: str) -> type:
        """A stage's class."""

    def stage_settings(self, stage: str) -> type[Settings]:
        """The class of a stage's table."""

    def attack_settings(self, stage: str, attack: str) -> tuple[AdversarySettings, type[Settings]]:
        """An attack's default access to the trace, and the class of its own keys."""

    def suitability(self, stage: str, attack: str) -> int:
        """How well an attack suits a stage. An adversary that names none gets the best suited."""

    def added_policies(self) -> dict[str, type]:
        """The eviction policies that plug-ins add, by name."""
