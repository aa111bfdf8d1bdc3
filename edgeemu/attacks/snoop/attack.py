"""The listener, who reads files and tickets."""

from typing import Any, Final

import numpy as np

from edgeemu.attacks.attack import Access, Attack
from edgeemu.attacks.snoop.scorer import Heard, SnoopScorer
from edgeemu.scenario.schema.settings import Settings
from edgeemu.scheme.caching.messages import Borrow, Enquiry, RankedRequest
from edgeemu.scheme.caching.stage import CachingStage
from edgeemu.scheme.serving.users import Request, SizedRequest, owner
from edgeemu.scheme.stage import Stage
from edgeemu.trace.view import View

_NAMING_A_FILE: Final = (Request, SizedRequest, RankedRequest, Enquiry, Borrow)


class Snoop(Attack[Settings]):
    """Reads the file and the ticket of each request that passes a tap or a compromised cache."""

    name = "snoop"
    scorer = SnoopScorer
    access = Access(taps=["backhaul"], sees="payloads", phases=["delivery"])
    needs = "payloads"

    @classmethod
    def suits(cls, stage: type[Stage[Any]]) -> bool:
        return issubclass(stage, CachingStage)

    def observe(self, view: View) -> Heard | None:
        heard = []
        for kind in _NAMING_A_FILE:
            rows = np.flatnonzero(view.of(kind))
            messages: list[Any] = view.decode(kind, rows)
            for place, message in zip((view.first + rows).tolist(), messages, strict=True):
                heard.append((place, message.file, owner(message.ticket)))
        return Heard(*np.array(sorted(heard), np.int64).T) if heard else None
