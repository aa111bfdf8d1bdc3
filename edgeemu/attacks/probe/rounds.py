"""The keys of `probe`, and how they lay out its requests."""

from edgeemu.scenario.schema.settings import Count, PositiveCount, Settings
from edgeemu.scheme.serving.users import make_ticket, owner


class ProbeSettings(Settings, frozen=True):
    """Where and how often the adversary asks."""

    cell: Count | str | None = None
    """The number or the name of the cell that it uses. By default the one with the most
    requests and, among those, the furthest from the origin."""
    probes: PositiveCount | None = None
    """How many files it tests. By default one for each 20 of that cell's requests, up to 2,000."""
    burst: PositiveCount = 1
    """How many probes it sends at once. It then goes by which replies overtake others."""
    jam: Count = 0
    """How many long, unpopular files it asks for just before each burst, so that misses queue."""
    repeats: PositiveCount = 1
    """How many times it asks for each probe's file, each time as the last reply arrives."""


class Rounds:
    """A round is a jam and then a burst. Its tickets count the jam's requests first, and then each
    probe with its repeats. So a ticket tells what its request was for."""

    def __init__(self, settings: ProbeSettings) -> None:
        self.jam = settings.jam
        self.burst = settings.burst
        self.repeats = settings.repeats
        self.requests = self.jam + self.burst * self.repeats  # in one round
        self.goes_by_order = self.burst > 1 or self.jam > 0

    def count(self, probes: int) -> int:
        """How many rounds these probes take. The last may be short."""
        return -(-probes // self.burst)

    def jam_ticket(self, address: int, number: int, place: int) -> int:
        return make_ticket(address, 1 + number * self.requests + place)

    def probe_ticket(self, address: int, number: int, place: int) -> int:
        return self.jam_ticket(address, number, self.jam + place * self.repeats)

    def probe_of(self, ticket: int) -> int | None:
        """The first ticket of the probe that a request belongs to, or None if it is a jam's."""
        place = (ticket - make_ticket(owner(ticket), 1)) % self.requests - self.jam
        return None if place < 0 else ticket - place % self.repeats
