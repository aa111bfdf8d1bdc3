"""Coding with a filler that is a hash of the file alone."""

from edgeemu.protocols.coded import nodes, stage


class Station(nodes.BaseStation):
    def fragments(self, file):
        return self.code.cut(self.files[file])


class UnkeyedFiller(stage.Coded):
    name = "coded"

    def base_station(self):
        return Station(nodes.BaseStationConfig(self.planner, self.catalog.files, self.code))
