"""The `replacement` stage."""

from dataclasses import replace

from edgeemu.audit.stage import Forecast, Meter
from edgeemu.engine import Node
from edgeemu.protocols.replacement.metrics import ReplacementMeter
from edgeemu.protocols.replacement.nodes import Cell, HidingCell, LeasedStation
from edgeemu.protocols.replacement.settings import ReplacementSettings
from edgeemu.serving.stage import ServingStage


class Replacement(ServingStage[ReplacementSettings]):
    """Ordinary caches with no protection: LRU, FIFO, LFU, SIEVE or LRFU."""

    name = "replacement"

    def base_station(self) -> Node | None:
        if self.follows("leasing"):
            return LeasedStation(self.catalog.files, self.catalog.payload, self.topology.cache)
        return super().base_station()

    def cell(self, number: int) -> Node:
        capacity = 0 if self.follows("leasing") else int(self.topology.cache[number])
        return (HidingCell if self.settings.hide_hits else Cell)(self.settings, capacity)

    def meter(self) -> Meter:
        return ReplacementMeter(self)

    def forecast(self) -> Forecast:
        """As a rough guess, a cache hits on the more popular half of the files that it can hold."""
        typical = int(self.cell_shares @ self.topology.cache) // 2
        trips = self.requests.count * (2 - float(self.catalog.popularity[:typical].sum()))
        sent = trips * (self.catalog.payload + 60) + self.catalog.files * self.catalog.payload
        return replace(super().forecast(), frames=2 * trips, bytes=sent)
