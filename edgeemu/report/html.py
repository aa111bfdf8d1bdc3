"""Fills a template. A page is one file that needs no network, and users' text stays text in it."""

import base64
import hashlib
from importlib import resources
from typing import Any

import jinja2

from edgeemu.report.run import traffic, verdicts
from edgeemu.report.run.summary import counted, number
from edgeemu.report.terminal import printable


def fill(template: str, **values: Any) -> bytes:
    """The page, from a file in `templates`."""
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
    script = (resources.files("edgeemu.report") / "templates/report.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = pages.get_template(template).render(script=script, script_hash=digest, **values)
    return page.encode(errors="replace")
