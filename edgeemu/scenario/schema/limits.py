"""Limits on a scenario's size. Past one, the run is refused before any work is done."""

from dataclasses import dataclass
from typing import Final

from edgeemu.errors import InputError


@dataclass(frozen=True)
class Limit:
    """The most of something that a scenario may ask for."""

    what: str
    """A plural, such as "files in one lease"."""
    most: int
    """The greatest amount allowed."""

    def check(self, amount: float, key: str, fix: str = "Use fewer.") -> None:
        """Refuses an `amount` that is past the limit. `key` is the setting to blame."""
        if amount > self.most:
            raise InputError.about(
                key, f"{amount:,.0f} {self.what} is past the limit of {self.most:,}. {fix}"
            )


USERS: Final = Limit("users", 50_000_000)
CELLS: Final = Limit("cells", 100_000)
GRAPH_NODES: Final = Limit("nodes in a graph", 20_000)
GRAPH_EDGES: Final = Limit("edges in a graph", 200_000)
PLACED_USERS: Final = Limit("users with positions", 3_000_000)
FILES: Final = Limit("files", 5_000_000)
REQUESTS: Final = Limit("requests", 2_000_000_000)
OPEN_VISITS: Final = Limit("visits under way at once", 5_000_000)
DRIFT_STEPS: Final = Limit("steps of drift", 1_000_000)
TRADES: Final = Limit("changes of rank in all steps of drift", 1_000_000_000)
CARRIED_BYTES: Final = Limit("bytes in one file", 64 << 20)
FILE_SIZE: Final = Limit("bytes that one file stands for", 1 << 40)
CATALOG_BYTES: Final = Limit("bytes in the catalog", 4 << 30)
ACCESS_LINKS: Final = Limit("links between users and cells", 100_000_000)
LEGS: Final = Limit("legs that all moving users walk", 500_000_000)
LEGS_IN_A_PATH: Final = Limit("legs in an adversary's walk", 1_000)
SOLVER_VARIABLES: Final = Limit("variables in one solver model", 2_000_000)
"""The `Limit` on the variables in one solver model."""
SCENARIO_BYTES: Final = Limit("bytes in a scenario file", 2 << 20)
FAULTS: Final = Limit("faults", 10_000)
ADVERSARIES: Final = Limit("adversaries", 1_000)
SWEEP_RUNS: Final = Limit("runs in one sweep", 1_000_000)
VIRTUAL_YEARS: Final = Limit("years of virtual time", 100)
