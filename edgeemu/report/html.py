"""HTML from templates. A page is one file that needs no network, and escapes users' text."""

import base64
import hashlib
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any, Final

import jinja2

from edgeemu.report.document import Document
from edgeemu.report.numbers import counted, number
from edgeemu.report.plots.frontier import frontier_figure
from edgeemu.report.plots.images import data_url
from edgeemu.report.run import traffic, verdicts
from edgeemu.report.terminal import printable
from edgeemu.trace.export.text import write_file

_MOST_FRONTIERS: Final = 8


def fill(template: str, scripts: Sequence[str] = ("report.js",), /, **values: Any) -> bytes:
    """The page, from files in `templates`. Its `scripts` are joined into the one that may run."""
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("edgeemu.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    pages.filters |= {"counted": counted, "number": number, "volume": traffic.volume}
    pages.filters["listed"] = verdicts.listed
    folder = resources.files("edgeemu.report") / "templates"
    script = "".join((folder / name).read_text("utf-8") for name in scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = pages.get_template(template).render(script=script, script_hash=digest, **values)
    return page.encode(errors="replace")


def document_fragment(document: Document) -> str:
    """For a notebook: the terminal's text and tables as HTML, with no style of its own."""
    return fill("document_fragment.html", document=document).decode()


def write_document(path: Path, document: Document) -> None:
    """Writes the HTML report."""
    images = [
        [
            (f"{each.title}: {each.cost} against {each.leak}", data_url(frontier_figure(each)))
            for each in section.frontiers[:_MOST_FRONTIERS]
        ]
        for section in document.sections
    ]
    page = fill("document.html", document=document, images=images)
    write_file(path, lambda file: file.write(page))
