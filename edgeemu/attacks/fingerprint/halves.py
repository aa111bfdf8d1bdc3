"""On logged lengths, what each half of a log teaches about the other.

A page that is made afresh has another length each time. A table of the very replies under attack
would name every one of them, which no eavesdropper could. So a reply is only ever judged by what
the other half of the users taught.
"""

from typing import Any, Final

import numpy as np

from edgeemu.attacks.fingerprint.tables import merged
from edgeemu.engine import Dice
from edgeemu.maths import Bools, Ints
from edgeemu.scenario.workload.requests import Requests
from edgeemu.scheme.sizes.lengths import ReplyLengths
from edgeemu.scheme.sizes.padding import PaddingRule, Replies
from edgeemu.scheme.sizes.stage import REPLY_HEADER, SizedStage

_TIE_BREAK: Final = 1e-9
_SMALLEST_HALF: Final = 0.25
"""Of the requests. A health check is a second user, but teaches nothing about a proxy's traffic."""


def splits_users(requests: Requests) -> bool:
    """Whether every second user makes about half of the log's requests."""
    assert requests.trace is not None
    users = requests.trace.users
    if users is None:
        return False
    share = float(np.mean(users[: requests.count] % 2))
    return min(share, 1 - share) >= _SMALLEST_HALF


def second_half(requests: Requests) -> Bools:
    """For each request, whether it is by every second user or, failing that, in the later half."""
    trace = requests.trace
    if trace is not None and trace.users is not None and splits_users(requests):
        odd: Bools = trace.users[: requests.count] % 2 == 1
        return odd
    return 2 * np.arange(requests.count) >= requests.warmup + requests.count


def taught(stage: SizedStage[Any], half: Bools) -> ReplyLengths:
    """The replies to the requests in `half`, and below those in weight, each file's usual one."""
    assert stage.requests.trace is not None
    places = np.flatnonzero(half)
    files = stage.requests.trace.files[places]
    replies = stage.replies_to(stage.requests.first + places, files)
    return taught_by(replies, stage.lengths.rule, stage.lengths.padded)


def taught_by(replies: Replies, rule: PaddingRule, crawled: Ints) -> ReplyLengths:
    """The same from a table of those replies, and each file's padded usual size."""
    padded = rule.padded(replies.lengths, replies.bodiless)
    every_file = np.arange(len(crawled))
    asked = np.bincount(replies.files, replies.weights, len(crawled)) + 1.0
    table = merged(
        ReplyLengths(
            files=np.concatenate([replies.files, every_file]),
            lengths=REPLY_HEADER + np.concatenate([padded, crawled]),
            weights=np.concatenate([replies.weights, asked / (asked.sum() + 1)]),
        )
    )
    # A file's number is its rank in the whole log, so it must not break ties.
    weights = table.weights * (1 + _TIE_BREAK * Dice(0).uniforms(table.files))
    return ReplyLengths(table.files, table.lengths, weights)
