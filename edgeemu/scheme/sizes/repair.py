"""The advice that goes with any attack on lengths."""

from typing import Any

from edgeemu.scheme.sizes.stage import SizedStage


def more_padding(stage: SizedStage[Any]) -> str | None:
    """A sentence on the setting that would hide more, if there is one."""
    settings = stage.settings
    if stage.catalog.lengths is None or settings.padding == "largest":
        return None
    if settings.padding != "fitted":
        return f'Set {stage.name}.padding = "fitted", and padding_budget to what you can afford.'
    if settings.buckets:
        return f"Take edges out of {stage.name}.buckets."
    return f"Raise {stage.name}.padding_budget."
