"""The provider, where the base station is a cache."""

from edgeemu.engine import Node, on
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scheme.serving.revalidation import Pacing, Revalidate
from edgeemu.scheme.serving.users import Reply, Request
from edgeemu.scheme.sizes.lengths import Lengths


class Origin(Node):
    """Answers each of the parent's misses with the file, padded as on every other link."""

    def __init__(self, catalog: Catalog, lengths: Lengths, pacing: Pacing | None = None) -> None:
        """It has `pacing` if the parent hides its hits."""
        self.catalog = catalog
        self.lengths = lengths
        self.pacing = pacing

    @on(Request)
    def serve(self, sender: int, request: Request) -> None:
        data = self.catalog.head(request.file)
        reply = Reply(request.ticket, data)
        omitted = self.lengths.omitted(request.file, data)
        if self.pacing is None:
            self.send(sender, reply, omitted)
        else:
            self.pacing.reply(self, sender, reply, omitted)

    @on(Revalidate)
    def validate(self, sender: int, revalidate: Revalidate) -> None:
        assert self.pacing is not None
        self.pacing.validate(self, sender, revalidate.ticket, revalidate.size)
