"""Stops a phase whose timers go on and on after its last request has ended.

Virtual time cannot tell such a phase from an honest one, since a huge file or a series of retries
may take days. What tells is a chain of timers, each leading to the next, that keeps growing while
no request is open. The scheduler halts all hosts at fixed times for a review, so the outcome does
not depend on how the nodes are spread over them.
"""

from typing import Any, Final

from edgeemu.engine import MS, SECOND, name
from edgeemu.engine.events import Chain
from edgeemu.engine.links import NEVER
from edgeemu.errors import RunError
from edgeemu.scenario.workload.requests import Requests
from edgeemu.scheme.stage import Stage

MAX_LATE_TIMERS: Final = 100_000
"""How far a chain may grow after the last request. One that was longer by then may double."""
MAX_TIMERS_WITHOUT_REQUESTS: Final = 1_000_000
"""The same in setup and placement, where a chain may pace real work."""
_FIRST_REVIEW: Final = MS


def _serves(stage: Any) -> bool:
    """Whether a stage has what `Users` needs to make the workload's requests."""
    return isinstance(getattr(stage, "requests", None), Requests) and hasattr(stage, "per_epoch")


def request_span(stage: Any, phase: str, epoch: int) -> int:
    """The time from a phase's start to its last request, or 0 if it has none."""
    if not _serves(stage) or phase != "delivery":
        return 0
    start = epoch * stage.per_epoch
    requests: Requests = stage.requests
    return requests.span(start, min(start + stage.per_epoch, requests.count))


class TimerWatchdog:
    """Reviews one phase's timers, 1 ms after its last request is due, then 2 ms, 4 ms, ..."""

    def __init__(self, stage: Stage[Any], phase: str, start: int, span: int) -> None:
        self._where = f"{stage.name}'s {phase} phase"
        self._last_request_due = start + span
        self._has_requests = span > 0
        self._depth_when_served: int | None = None
        # A stage that makes its own requests is alone in knowing when they end.
        self.next_review = min(start + span + _FIRST_REVIEW, NEVER) if _serves(stage) else NEVER

    def review(self, next_event: int, longest: Chain, requests_open: bool) -> None:
        """Called when the events before `next_review` have run, and later ones are left."""
        while self.next_review <= next_event:
            self.next_review += self.next_review - self._last_request_due
        if requests_open:
            self._depth_when_served = None
            return
        if self._depth_when_served is None:
            self._depth_when_served = longest.depth
        late = longest.depth - self._depth_when_served
        limit = MAX_LATE_TIMERS if self._has_requests else MAX_TIMERS_WITHOUT_REQUESTS
        if late > max(limit, self._depth_when_served):
            raise RunError(self._explain(longest, late))

    def _explain(self, longest: Chain, late: int) -> str:
        if self._has_requests:
            when = f"since the last request, due at {self._last_request_due / SECOND:.9f} s, ended"
        else:
            when = "though the phase has no requests"
        return (
            f"{self._where} does not end: {name(longest.address)} still runs the timer "
            f"{longest.timer} at {longest.time / SECOND:.9f} s, and {late:,} timers have followed "
            f"one another {when}. Stop setting it once `self.now` is past `self.last_request_due`."
        )
