"""Finds the stage of ordinary caches, which `init` starts from and `audit` defends."""

from collections.abc import Sequence
from typing import Final

from edgeemu.errors import InputError
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.bundled import topologies
from edgeemu.scheme.serving.stage import ServingStage
from edgeemu.scheme.sizes.stage import SizedStage

CACHE_KEYS: Final = ("policy", "hide_hits")
"""Beside those of padding: the keys for what a full cache evicts, and for the timing defence."""


def carries_real_lengths(registry: Registry, stage: object) -> bool:
    """`stage` is an entry of a scenario's `stages` that has not been checked yet."""
    return stage in registry.stage_names() and issubclass(registry.stage(str(stage)), SizedStage)


def carry_logged_lengths(registry: Registry, stages: Sequence[object]) -> bool:
    """Whether some of these stages serve files, and all that do can give replies logged lengths."""
    known = [registry.stage(str(stage)) for stage in stages if stage in registry.stage_names()]
    serving = [stage for stage in known if issubclass(stage, ServingStage)]
    return bool(serving) and all(stage.takes_logged_lengths for stage in serving)


def ordinary_cache(registry: Registry) -> str:
    """The name of the stage that carries real lengths, and whose settings have `CACHE_KEYS`.

    Only a stage with a bundled topology of its own name is considered, since a first scenario
    starts from that topology. So installing a package of other stages changes no audit.
    """
    for name in topologies():
        if carries_real_lengths(registry, name):
            keys = registry.stage_settings(name).__struct_fields__
            if all(key in keys for key in CACHE_KEYS):
                return name
    raise InputError("no stage of ordinary caches is installed. Reinstall edgeemu.")
