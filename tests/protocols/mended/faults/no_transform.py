"""Coding that leaves out the transform, and so trusts that fewer than n packets say nothing."""

from msgspec.structs import replace

from edgeemu.protocols.coded import stage


class NoTransform(stage.Coded):
    name = "coded"

    def __init__(self, scenario):
        super().__init__(scenario)
        self.settings = replace(self.settings, transform=False)
