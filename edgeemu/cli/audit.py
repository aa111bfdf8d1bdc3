"""`edgeemu audit`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from edgeemu.cli.options import (
    Address,
    CatalogFile,
    Changes,
    Inline,
    Json,
    RequestsFiles,
    Require,
    SitesFile,
    UsersFile,
    input_files,
    parse_changes,
)
from edgeemu.errors import InputError
from edgeemu.report.terminal import printable


def audit(
    logs: Annotated[
        list[Path] | None, typer.Argument(metavar="LOG...", help="A request log, or its parts.")
    ] = None,
    requests: RequestsFiles = None,
    sites: SitesFile = None,
    users: UsersFile = None,
    catalog: CatalogFile = None,
    changes: Changes = None,
    require: Require = None,
    budget: Annotated[
        str | None,
        typer.Option(
            metavar="PERCENT",
            help="The most extra bytes worth recommending. Usually 100%, or none with --require.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder. By default audits/NAME-N.")
    ] = None,
    as_json: Json = False,
    inline: Inline = False,
    address: Address = None,
) -> None:
    """Say what a cache leaks on a request log, and which defence stops that most cheaply."""
    from edgeemu.experiments.audit.run import audit as run_audit
    from edgeemu.report.terminal import document_text

    logs = [*(logs or ()), *(requests or ())]
    if not logs:
        raise InputError("give a request log, as in: edgeemu audit access.log")
    files = input_files(catalog, sites, users, logs)
    done = run_audit(files, parse_changes(changes), require or (), out, inline, address, budget)
    print(json.dumps(done.result, indent=1) if as_json else document_text(done.document))
    if done.unsaved is not None:
        raise done.unsaved
    if as_json:
        return
    print(printable(f"report: {done.path / 'report.html'}"))
    print(printable(f"next: edgeemu run {shlex.quote(str(done.path / 'best.toml'))}"))
