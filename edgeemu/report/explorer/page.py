"""Packs a selection of frames into the explorer's page."""

import base64
import gzip
import json
from typing import Final

from edgeemu.engine.links import OUTWARDS
from edgeemu.report.explorer import contents
from edgeemu.report.explorer.stretch import stretches
from edgeemu.report.html import fill
from edgeemu.report.run.questions import selection_is_empty
from edgeemu.trace.query.filters import Filters
from edgeemu.trace.query.selection import Selection

MOST_FRAMES: Final = 50_000
_SCRIPTS: Final = tuple(
    f"explorer/{name}.js" for name in ("elements", "diagram", "details", "guesses", "page")
)
_COMPRESSION: Final = 4


def render(selection: Selection, most: int = MOST_FRAMES) -> bytes:
    """The whole page, as UTF-8, with at most `most` frames."""
    run = selection.run
    adversary = selection.filters.adversary
    chosen = stretches(selection, most)
    cut = [stretch for stretch in chosen if stretch.left_out]
    if adversary is None:
        held = contents.whole(run, chosen, selection.filters == Filters() and not cut)
        empty = "" if chosen else selection_is_empty(selection)
    else:
        held = contents.as_seen(run, adversary, chosen)
        empty = "" if chosen else "No frame matches."
    remarks = [*held.pop("omissions", ()), *([empty] if empty else ())]
    packed = gzip.compress(json.dumps(held, allow_nan=False).encode(), _COMPRESSION, mtime=0)
    links = {frame.get("link") for stretch in chosen for frame in stretch.frames}
    return fill(
        "explorer/page.html",
        _SCRIPTS,
        run=run.manifest,
        adversary=adversary,
        lacks_causes=not run.has_causes,
        shown=sum(len(stretch.frames) for stretch in chosen),
        left_out=sum(stretch.left_out for stretch in cut),
        omissions=[stretch.omission for stretch in cut],
        remarks=remarks,
        links=[link for link in OUTWARDS if link in links],
        contents=base64.b64encode(packed).decode(),
    )
