"""Finds what kept the attacker from following visits, so that a low figure is not read as safety.

The attacker needs to hear a visit's replies together and in turn, and to have learned their files.
Each *handicap* marks the replies for which one of these fails, by the ground truth.
"""

from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from edgeemu.attacks.sequence.model import Tapped
from edgeemu.attacks.sequence.model.visits import closes
from edgeemu.maths import Bools, Ints
from edgeemu.scenario.workload.requests import Requests
from edgeemu.scheme.claim import Doubt

MOST_MISSED: Final = 0.25
"""A figure is in doubt if a handicap may have cost it more than this share of the replies."""
MOST_MISSED_IN_ANY_LOG: Final = 0.5
"""The same for the handicaps of which every real log has some."""
_WIDER_TAP: Final = 'Tap all the links that a user is served on, such as ["access", "macro"].'


@dataclass(frozen=True)
class Handicap:
    replies: Bools
    what: str
    """What is true of those replies, as a clause."""
    fix: str
    most_missed: float = MOST_MISSED

    def of(self, rows: Bools | Ints) -> "Handicap":
        return replace(self, replies=self.replies[rows])


def hearing_handicaps(workload: Requests, heard: Tapped, requests: Ints) -> list[Handicap]:
    """`requests` has the number of the request behind each reply that was `heard`."""
    order, opens = heard.visits()
    restore = np.argsort(order)
    if workload.trace is None:
        found = _of_items(workload, requests[order], opens)
    else:
        found = _of_log(workload, requests[order], opens)
    return [each.of(restore) for each in found]


def doubts(handicaps: list[Handicap], wrong: Bools) -> list[Doubt]:
    """Of the handicaps that cover much of the error, the first, since others may follow from it."""
    for each in handicaps:
        if np.mean(each.replies & wrong) > each.most_missed:
            why = (
                f"{np.mean(each.replies):.0%} of the replies {each.what}, so this figure says "
                f"nothing of safety. {each.fix}"
            )
            return [Doubt("power", why)]
    return []


def _of_items(workload: Requests, requests: Ints, opens: Bools) -> list[Handicap]:
    """One flaw spoils the match with an item, so it marks all the replies of its visit."""
    visits = workload.visits(requests)
    _, firsts, visits, sizes = np.unique(
        visits, return_index=True, return_inverse=True, return_counts=True
    )
    goes_on = np.ones(len(visits), bool)
    goes_on[firsts] = False
    after_own = np.roll(visits, 1) == visits

    def in_visit_with(flaws: Bools) -> Bools:
        return np.isin(visits, visits[flaws])

    return [
        Handicap(
            sizes[visits] < workload.parts,
            "are in visits of which the tap missed a part",
            _WIDER_TAP,
        ),
        Handicap(
            in_visit_with(goes_on & opens),
            "are in visits that it cut at a pause of over 30 minutes",
            "Lower workload.visit.gap.",
        ),
        Handicap(
            in_visit_with(goes_on & ~after_own),
            "are in visits that overlap another of the same user, and it does not untangle them",
            "Lower workload.rate, or raise users.count.",
        ),
        Handicap(
            in_visit_with(goes_on & after_own & (requests <= np.roll(requests, 1))),
            "are in visits that it heard out of turn or with repeats, and it does not sort them",
            "Raise workload.visit.gap, or lower the links' jitter and loss.",
        ),
    ]


def _of_log(workload: Requests, requests: Ints, opens: Bools) -> list[Handicap]:
    assert workload.trace is not None and workload.trace.users is not None
    users = workload.trace.users[: workload.count]
    by_user = np.argsort(users, kind="stable")
    same_user = np.diff(users[by_user]) == 0
    previous = np.full(len(users), -1)
    previous[by_user[1:][same_user]] = by_user[:-1][same_user]
    places = requests - workload.first
    before = previous[places]
    is_missed = (before >= 0) & ~np.isin(before, places)
    is_alone = opens & closes(opens)
    found = [
        Handicap(
            is_missed,
            "follow one of the same user that the tap missed",
            _WIDER_TAP,
        )
    ]
    if workload.rate is not None:
        cut = opens & (before >= 0)
        what = "come over 30 minutes after the user's last, by made-up times"
        found.append(Handicap(cut, what, "Raise workload.rate, or use the log's own times."))
    fix = (
        "Use a log that has all of each user's requests, with times to the second, and check "
        "that workload.columns.user names the user."
    )
    what = "are alone in their visit, and have no order to read"
    found.append(Handicap(is_alone, what, fix, MOST_MISSED_IN_ANY_LOG))
    out_of_turn = ~opens & (np.roll(places, 1) != before)
    what = "were heard out of turn or again, and it does not sort them"
    slower = "" if workload.rate is None else "workload.rate, or "
    fix = f"Lower {slower}the links' jitter and loss, or the latency of a miss."
    found.append(Handicap(out_of_turn, what, fix))
    return found
