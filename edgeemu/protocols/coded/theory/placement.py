"""How many packets of each file the cells hold: Propositions 1 to 6 of Gabry et al.

Throughout, `popularity` is p, `packets` is n, `held` is m and `requests` is Q. `coverage[d]` is
γ_d, the share of requests from users who reach d cells. Unlike the paper's it starts at d = 0,
because real sites leave gaps.
"""

import math
from collections.abc import Collection

import numpy as np

from edgeemu.extend import InputError
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.coded.settings import Secrecy

ROUNDING = 1e-9  # a bound that is a whole number must not be missed by a float's last digit
_RARE = 0.5  # requests; any number below 1 gives a floor of 0, and this avoids dividing by 0


def missing(held: Ints, reach: int, packets: int) -> Ints:
    """The packets that a user still lacks, by file (rows) and by cells reached, 0 to `reach`."""
    return np.maximum(0, packets - np.outer(held, np.arange(reach + 1)))


def replies(held: Ints, reach: int, packets: int) -> Ints:
    """Like `missing`, for what crosses the backhaul. A cached file never crosses it whole."""
    lacking = missing(held, reach, packets)
    lacking[held > 0, 0] = 0
    return lacking


def backhaul_rate(popularity: Floats, coverage: Floats, held: Ints, packets: int) -> float:
    """The share of a file that the base station sends for a request, on average (Eq. 1)."""
    return float(popularity @ missing(held, len(coverage) - 1, packets) @ coverage / packets)


def tapped_packets(
    popularity: Floats, coverage: Floats, held: Ints, packets: int, requests: float
) -> Floats:
    """The mean packets of each file on one backhaul link: P, which Proposition 3 keeps below n.

    Users who reach no cell have no backhaul link, so they do not count.
    """
    lacking = missing(held, len(coverage) - 1, packets)[:, 1:] @ coverage[1:]
    covered = coverage[1:].sum()
    if not covered:
        return np.zeros(len(popularity))
    tapped: Floats = requests * popularity * lacking / covered
    return tapped


def min_cache(popularity: Floats, requests: float) -> float:
    """The least cache for S1, in files, were packets endlessly fine.

    This is Corollary 2 with the positive part that the paper omits: a rare file needs no cache,
    and does not give any back.
    """
    return float((1 - 1 / np.maximum(requests * popularity, 1)).sum())


def backhaul_floor(popularity: Floats, packets: int, requests: float) -> Ints:
    """The fewest packets of each file with m > n(1 - 1/(Qp)), by Corollary 1.

    Eq. 5 would also demand a packet of every rare file, which the corollary does not.
    """
    expected = np.maximum(requests * popularity, _RARE)
    bound = packets * (1 - 1 / expected)
    floor: Ints = np.clip(np.floor(bound + ROUNDING) + 1, 0, packets).astype(np.int64)
    return floor


def bounds(
    secrecy: Collection[Secrecy], popularity: Floats, packets: int, requests: float, reach: int
) -> tuple[Ints, int]:
    """The fewest packets of each file, and the most of any, that `secrecy` allows in a cell.

    `reach` is S, the most cells in range of one place.
    """
    most = (packets - 1) // max(reach, 1) if "cache" in secrecy else packets  # Proposition 5
    floors = {
        "backhaul": backhaul_floor(popularity, packets, requests),
        "resend": np.ones(len(popularity), np.int64),
    }
    fewest = np.zeros(len(popularity), np.int64)
    for name, floor in floors.items():
        if name not in secrecy:
            continue
        if floor.max() > most:
            fix = "lower coded.requests_per_cell" if name == "backhaul" else "raise coded.packets"
            raise InputError.about(
                "coded.secrecy",
                f'"{name}" and "cache" conflict, whatever the cache. "{name}" needs '
                f"{floor.max()} of the {packets} packets of file {floor.argmax()} in each cell, "
                f'and "cache" allows {most} where {reach} cells are in range of one place. '
                f"Drop one of the two, or {fix}.",
            )
        fewest = np.maximum(fewest, floor)
    return fewest, most


def optimise(
    popularity: Floats,
    coverage: Floats,
    packets: int,
    cache: float,
    fewest: Ints,
    most: int,
    ties: Ints | None = None,
) -> Ints:
    """The placement of least backhaul rate in a `cache` of so many files (Eqs. 2, 5 and 9).

    Each further packet of a file saves no more than the one before, so taking the packets that
    save most is exact, in whole packets. The paper fills the cache; we leave out packets that save
    nothing, since they could only leak.

    Where packets save the same, the file that is lower in `ties` goes first. The default is the
    file's number, which is its true rank: a planner that has only an estimate must not use it.
    """
    room = math.floor(cache * packets + ROUNDING) - int(fewest.sum())
    if room < 0:
        least = int(fewest.sum()) / packets
        raise InputError(
            f"cells.cache is {cache:g}, and coded.secrecy needs at least {least:.10g} files "
            f"({fewest.sum()} whole packets) in each cell. "
            f"Set cells.cache to {math.ceil(least)} or more."
        )
    # What a packet saves changes only a few times as a file's count grows: a run is one choice.
    saved = -np.diff(missing(np.arange(most + 1), len(coverage) - 1, packets), axis=0)
    starts = np.flatnonzero(np.diff(saved, axis=0, prepend=-1).any(axis=1))
    ends = np.append(starts, most)[1:]
    gains = np.outer(popularity, saved[starts] @ coverage)
    sizes = np.maximum(0, ends - np.maximum(starts, fewest[:, None])) * (gains > 0)
    ranks = np.arange(len(popularity)) if ties is None else ties
    order = np.lexsort((np.repeat(ranks, len(starts)), -gains.ravel()))
    offered = sizes.ravel()[order]
    taken = np.zeros(sizes.size, np.int64)
    offered_before = offered.cumsum() - offered
    taken[order] = np.clip(min(room, offered.sum()) - offered_before, 0, offered)
    held: Ints = fewest + taken.reshape(sizes.shape).sum(axis=1)
    return held


def meets_s1(
    popularity: Floats, coverage: Floats, held: Ints, packets: int, requests: float
) -> bool:
    """Whether a placement meets Proposition 3, the exact condition for S1."""
    tapped = tapped_packets(popularity, coverage, held, packets, requests)
    return bool((tapped < packets * (1 - ROUNDING)).all())
