"""The nodes that pass on a lease. Without one, the stage runs the shared `Cache` and `Station`."""

from edgeemu.extend import Cache, Lengths, Node, Station, Unleased, cell, on
from edgeemu.maths import Ints
from edgeemu.protocols.replacement.messages import Permit


def _send_permits(node: Node, capacities: Ints) -> None:
    """Tells each leased cell that it may cache. A cell that hears nothing caches nothing."""
    unleased = node.recall(Unleased)
    barred = unleased.cells if unleased else frozenset()
    caches = [0 if number in barred else size for number, size in enumerate(capacities.tolist())]
    node.publish(caches=caches)
    for number, capacity in enumerate(caches):
        if capacity:
            node.tell(cell(number), Permit(capacity))


class LeasingStation(Station):
    """Holds every file."""

    def __init__(self, files: int, payload: int, lengths: Lengths, capacities: Ints) -> None:
        """`capacities` is what each cell holds if it is leased."""
        super().__init__(files, payload, lengths)
        self.capacities = capacities

    def begin(self, phase: str, epoch: int) -> None:
        super().begin(phase, epoch)
        if phase == "placement":
            _send_permits(self, self.capacities)


class LeasedCache(Cache):
    """As a cell it waits for its `Permit`, and as the parent it sends them."""

    capacities: Ints | None = None
    """At the parent: what each cell holds if it is leased."""

    def begin(self, phase: str, epoch: int) -> None:
        if phase == "placement" and self.capacities is not None:
            _send_permits(self, self.capacities)

    @on(Permit)
    def permit(self, sender: int, permit: Permit) -> None:
        self.resize(permit.files)
