"""The `[coded]` table, and the keys of its attacks."""

from typing import Annotated, Literal

from msgspec import Meta

from edgeemu.extend import Duration, Limit, PositiveAmount, ServingSettings, Settings

Secrecy = Literal["backhaul", "cache", "resend"]
SizeOrZero = Annotated[int, Meta(ge=0, le=10**15, extra={"unit": "size"})]

MOST_PACKETS = 2000  # decoding takes time and memory in the square of this
PACKET_BYTES = Limit("bytes in all cells' packets", 4 << 30)


class CodedSettings(ServingSettings, frozen=True):
    """Cells hold distinct MDS-coded packets, and the base station sends what a user lacks."""

    packets: Annotated[int, Meta(ge=1, le=MOST_PACKETS)] = 100
    """Fragments in a file, and so the packets that decode it."""
    secrecy: list[Secrecy] = []
    """Any of `backhaul` (the paper's S1), `cache` (its S2) and the repair `resend`."""
    requests_per_cell: PositiveAmount | None = None
    """The requests on one link that `backhaul` plans for. By default, the busiest link's mean."""
    transform: bool = False
    """Whether an all-or-nothing transform comes before coding."""

    @property
    def protects_backhaul(self) -> bool:
        """Whether it asks that a tap on the backhaul decodes no file."""
        return "backhaul" in self.secrecy or "resend" in self.secrecy


class EavesdropperSettings(Settings, frozen=True):
    """What an eavesdropper brings."""

    knows: Literal["nothing", "ascii"] = "nothing"
    """With `ascii` it supposes that files are ASCII text, and decodes from fewer packets."""
    known_prefix: SizeOrZero = 0
    """It knows this much of the start of every file. Each whole fragment is worth a packet."""


class ReaderSettings(EavesdropperSettings, frozen=True):
    """What a reader of caches brings."""

    walk: Duration = 0
    """It walks for this long, as users do at `users.speed`, and keeps all that it reads on the
    way. With 0 it stands still, as the paper's does."""
