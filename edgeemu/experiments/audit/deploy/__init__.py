"""Turns an audit's advice into files that a server can use, and says how to use them.

`advice` holds the little that this needs of an audit. `nginx` writes the lines for a `server`
block, `buckets` the table for padding bodies, and `guide` the conditions under which each works.
The guide is both a section of the report and the folder's README. Nothing here quotes the log.
"""

from pathlib import Path

from edgeemu.experiments.audit.deploy.advice import Advice
from edgeemu.experiments.audit.deploy.buckets import BUCKETS, bucket_table
from edgeemu.experiments.audit.deploy.guide import deploy_sections
from edgeemu.experiments.audit.deploy.nginx import nginx_files
from edgeemu.report.document import Document
from edgeemu.report.terminal import document_text

__all__ = ["Advice", "deploy_sections", "write_deploy"]


def write_deploy(folder: Path, advice: Advice) -> None:
    """Makes `deploy/` in an audit's folder."""
    files = nginx_files(advice)
    if advice.pads:
        files[BUCKETS] = bucket_table(advice)
    guide = Document("audit", "deploy", [], deploy_sections(advice, in_terminal=True))
    files["README.txt"] = document_text(guide) + "\n"
    (folder / "deploy").mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / "deploy" / name).write_text(text, encoding="utf-8")
