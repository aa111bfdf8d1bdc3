"""S2, planned only for the places where users stand."""

from dataclasses import replace

from edgeemu.protocols.coded import stage


class PlannedForUsers(stage.Coded):
    name = "coded"

    @property
    def planner(self):
        planner = super().planner
        return replace(planner, topology=replace(planner.topology, cell_positions=None))
