"""The listener, who reads files and tickets."""

from hashlib import sha256
from typing import Any, Final

import numpy as np

from edgeemu.attacks.attack import Access, Attack, Brief
from edgeemu.attacks.snoop.scorer import Heard, SnoopScorer, checksum
from edgeemu.scenario.schema.settings import Settings
from edgeemu.scheme.caching.messages import Borrow, Enquiry, RankedRequest, Uncached
from edgeemu.scheme.caching.stage import CachingStage
from edgeemu.scheme.serving.users import Reply, Request, SizedRequest, owner
from edgeemu.scheme.stage import Stage
from edgeemu.trace.view import View

_NAMING_A_FILE: Final = (Request, SizedRequest, RankedRequest, Enquiry, Borrow)
_CARRYING_A_FILE: Final = (Reply, Uncached)


class Snoop(Attack[Settings]):
    """Reads the file and the ticket of each request that passes a tap or a compromised cache."""

    name = "snoop"
    scorer = SnoopScorer
    access = Access(taps=["backhaul"], sees="payloads", phases=["delivery"])
    needs = "payloads"

    @classmethod
    def suits(cls, stage: type[Stage[Any]]) -> bool:
        return issubclass(stage, CachingStage)

    def __init__(self, brief: Brief[Settings]) -> None:
        super().__init__(brief)
        self._files: dict[int, int] = {}  # by checksum

    def observe(self, view: View) -> Heard | None:
        if "checksums" in view.granted:
            self._files = {
                each: file for file, each in enumerate(view.granted["checksums"].tolist())
            }
        heard = []
        for kind in (*_NAMING_A_FILE, *_CARRYING_A_FILE):
            rows = np.flatnonzero(view.of(kind))
            messages: list[Any] = view.decode(kind, rows)
            for place, message in zip((view.first + rows).tolist(), messages, strict=True):
                if kind in _CARRYING_A_FILE:
                    file = self._files.get(checksum(sha256(message.data).digest()))
                else:
                    file = message.file
                if file is not None:
                    heard.append((place, file, owner(message.ticket)))
        return Heard(*np.array(sorted(heard), np.int64).T) if heard else None
