"""Sets what theory predicts beside the measured hits."""

from collections.abc import Mapping
from typing import Any

from edgeemu.extend import CachingMeter, Outcome, SizedStage
from edgeemu.protocols.replacement.theory.characteristic_time import MissModel


class ReplacementMeter(CachingMeter):
    """Predicts the cells' two hit ratios."""

    def __init__(self, stage: SizedStage[Any], model: MissModel | None) -> None:
        """Without a `model` it predicts nothing."""
        super().__init__(stage)
        self._model = model

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        outcome = super().finish(published)
        if why := self.stage.requests.dependence:
            outcome.notes.append(f"Hit ratios have no prediction, since {why}.")
        return outcome

    def predicted(self, published: Mapping[str, Any]) -> tuple[float | None, float | None]:
        if self._model is None:
            return None, None
        stage = self.stage
        misses = self._model.misses(published.get("caches"))
        sizes = stage.lengths.sizes
        mean_size = float(stage.catalog.popularity @ sizes)
        by_bytes = max(0.0, 1 - float(misses @ sizes) / mean_size) if mean_size else None
        return max(0.0, 1 - float(misses.sum())), by_bytes
