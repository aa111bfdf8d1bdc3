"""The cell-aware repair, with refills that are only as long as what has changed."""

from edgeemu.protocols.probabilistic import nodes, stage


class Station(nodes.BaseStation):
    def padding(self, number, length):
        return 0


class UnpaddedFills(stage.Probabilistic):
    name = "probabilistic"

    def base_station(self):
        return Station(super().base_station().config)
