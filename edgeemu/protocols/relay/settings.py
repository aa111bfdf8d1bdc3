"""The `[relay]` table, and the attacks' own keys."""

from typing import Annotated, Literal

from msgspec import Meta

from edgeemu.extend import Count, Limit, PositiveCount, ServingSettings, Settings, Size

SizeOrZero = Annotated[int, Meta(ge=0, le=10**15, extra={"unit": "size"})]

COMBINED_FILES = Limit("files that users combine", 4_096)
HELD_BYTES = Limit("bytes held by users", 4 << 30)


class RelaySettings(ServingSettings, frozen=True):
    """Users cache random XOR combinations of the files, and relay them to each other."""

    placement: Literal["coded", "uncoded"] = "coded"
    """What fills `users.cache`: random combinations, or the baseline of distinct plain files."""
    routing: Literal["reactive", "proactive"] = "reactive"
    """`reactive` walks a path. `proactive` gathers from the local group, through its anchors."""
    direction: Literal["random", "east", "north", "west", "south"] = "random"
    """Where a reactive path sets out. `random` draws one of the four for each request."""
    updates: Count = 0
    """Files to replace with new ones, at even intervals during delivery."""
    pad: bool = False
    """The repair for taps: each relay adds a fresh stream, whose seed takes the secure link."""
    scrambler: Literal["public", "keyed"] = "public"
    """`keyed` is the repair for updates: only the base station and users can unscramble."""

    @property
    def coded(self) -> bool:
        return self.placement == "coded"

    @property
    def proactive(self) -> bool:
        return self.routing == "proactive"


class KeyReuseSettings(Settings, frozen=True):
    """What `key-reuse` is granted."""

    known_files: Count = 30
    """It knows the plaintexts of each victim's first this many fetches."""
    known_prefix: SizeOrZero = 16
    """It knows this much of the start of every file."""


class AllHopsSettings(Settings, frozen=True):
    """What `all-hops` is granted."""

    known_prefix: Size = 32
    """It knows this much of the start of every file. It needs a bit for each file there is."""


class CollusionSettings(Settings, frozen=True):
    """Who takes part in `collusion`."""

    colluders: PositiveCount = 4
    """Users in a group that pools its caches. All users form such groups, each a trial."""
