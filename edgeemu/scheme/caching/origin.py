"""The provider, where the base station is a cache."""

from edgeemu.engine import Node, on
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scheme.serving.users import Reply, Request
from edgeemu.scheme.sizes.lengths import Lengths


class Origin(Node):
    """Answers each of the parent's misses with the file, padded as on every other link."""

    def __init__(self, catalog: Catalog, lengths: Lengths) -> None:
        self.catalog = catalog
        self.lengths = lengths

    @on(Request)
    def serve(self, sender: int, request: Request) -> None:
        data = self.catalog.head(request.file)
        self.send(sender, Reply(request.ticket, data), self.lengths.omitted(request.file, data))
