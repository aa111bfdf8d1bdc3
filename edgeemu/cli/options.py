"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from edgeemu.errors import InputError

Scenario = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a bundled topology.")
]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key. The value is TOML, or a bare word."
    ),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file of further stages and attacks."),
]
Address = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Join this Ray cluster. Also RAY_ADDRESS.")
]
Require = Annotated[
    list[str] | None,
    typer.Option(metavar="TARGET", help="Such as 'eve.error>=0.9', or holds. May be repeated."),
]
SitesFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Cells, with latitude and longitude.")
]
UsersFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Users, with latitude and longitude.")
]
CatalogFile = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Files and their counts, or a folder.")
]
RequestsFiles = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A request log. Repeat it, or quote a pattern, for several."),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Replaces the scenario's.")]
Actors = Annotated[
    str, typer.Option(metavar="auto|per-role|per-node|N", help="How to spread nodes over actors.")
]
Inline = Annotated[bool, typer.Option("--inline", help="Run in one process, with no Ray.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the summary.")]


def input_files(
    catalog: Path | None, sites: Path | None, users: Path | None, requests: list[Path] | None
) -> dict[str, Path | list[Path]]:
    """The files that flags name, by the table of the scenario that reads each."""
    given: dict[str, Path | list[Path] | None] = {
        "catalog": catalog,
        "cells": sites,
        "users": users,
        "workload": requests,
    }
    return {table: path for table, path in given.items() if path}


def split_pair(pair: str, flag: str) -> tuple[str, str]:
    """The two sides of `KEY=VALUE`."""
    key, equals, value = pair.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {pair}: write KEY=VALUE, as in {flag} cells.cache=5.")
    return key.strip(), value


def parse_changes(pairs: list[str] | None) -> dict[str, Any]:
    """The values of all `--set` flags, by key."""
    from edgeemu.scenario.source import parse_value

    split = (split_pair(pair, "--set") for pair in pairs or [])
    return {key: parse_value(value) for key, value in split}
