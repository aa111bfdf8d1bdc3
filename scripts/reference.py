"""Writes docs/scenario.md from the types of the settings, so that the two cannot drift apart.

Usage: python scripts/reference.py
"""

import json
from pathlib import Path

import msgspec

from edgeemu.experiments.init.toml_writer import field_docs
from edgeemu.plugins.registry import Registry, summary
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema import tables as schema
from edgeemu.scenario.schema.settings import Settings, describe, dump
from edgeemu.scenario.schema.units import UNITS
from edgeemu.scheme.sizes.stage import SizedSettings

PAGE = Path(__file__).resolve().parents[1] / "docs/scenario.md"
HEAD = """\
<!-- Made by scripts/reference.py. Change the docstrings of the settings, and run it. -->

# Scenario reference

A scenario is a TOML file. Paths in it are relative to the file, quantities carry units, and an
unknown key is refused with the nearest valid name. `--set KEY=VALUE` changes any dotted key: the
value is TOML, and a bare word is a string. [Input files](input.md) covers the tables that
`from` names.

| Key | Takes | Default | Meaning |
| --- | --- | --- | --- |
| `seed` | a whole number from 0 | `0` | Decides every random draw. |
| `stages` | a list of stages | those with a table | They run in this order, on one network. |
"""
COMMON = {
    "catalog": schema.CatalogSettings,
    "cells": schema.CellSettings,
    "network": schema.NetworkSettings,
    "users": schema.UserSettings,
    "workload": schema.WorkloadSettings,
    "links.CLASS": schema.LinkSettings,
    "fault": schema.FaultSettings,
    "adversary.NAME": schema.AdversarySettings,
    "any stage that serves files": schema.ServingSettings,
    "any stage that carries real lengths": SizedSettings,
}


def keys(kind: type[Settings], defaults: bool = True) -> str:
    """A table of a class's own keys."""
    bases = [each for each in kind.__mro__[1:] if each in COMMON.values()]
    inherited = bases[0].__struct_fields__ if bases else ()
    said = field_docs(kind)
    values = dump(kind()) if defaults else {}
    rows = []
    for field in msgspec.structs.fields(kind):
        if field.name not in inherited:
            takes = describe(msgspec.inspect.type_info(field.type)).partition(" with a unit")[0]
            key = field.encode_name
            default = f"`{json.dumps(values[key])}`" if key in values else ""
            rows.append(f"| `{key}` | {takes} | {default} | {said[key]} |\n")
    head = "| Key | Takes | Default | Meaning |\n| --- | --- | --- | --- |\n"
    return head + "".join(rows) if rows else ""


def attack(registry: Registry, key: str) -> str:
    """An attack's section."""
    stage, _, name = key.rpartition(".")
    access, kind = registry.attack_settings(stage, name)
    defaults = {k: v for k, v in dump(access).items() if v not in ("", [], "both")}
    listed = ", ".join(f"`{k} = {json.dumps(v)}`" for k, v in defaults.items())
    about = f"{summary(registry.attacks[key])} By default {listed}."
    return f"### Attack `{name}`\n\n{about}\n\n{keys(kind)}"


def page() -> str:
    """The whole page."""
    registry = Registry()
    parts = [HEAD]
    for title, kind in COMMON.items():
        parts.append(
            f"## {title}\n\n{kind.__doc__}\n\n{keys(kind, kind is not schema.AdversarySettings)}"
        )
    for stage in registry.stage_names():
        kind = registry.stage_settings(stage)
        parts.append(
            f"## {stage}\n\n{kind.__doc__} See [its page](stages/{stage}.md).\n\n{keys(kind)}"
        )
        parts += [
            attack(registry, key) for key in sorted(registry.attacks) if key.startswith(f"{stage}.")
        ]
    parts.append("## Attacks on any stage\n")
    parts += [attack(registry, key) for key in sorted(registry.attacks) if "." not in key]
    units = "".join(
        f"| {kind} | {', '.join(f'`{u}`' for u in each)} |\n" for kind, each in UNITS.items()
    )
    parts.append(f"## Units\n\n| Quantity | Units |\n| --- | --- |\n{units}")
    every = [each for each in vars(limits).values() if isinstance(each, limits.Limit)]
    every += [each for stage in registry.stage_names() for each in registry.stage(stage).limits]
    rows = "".join(f"| {limit.what} | {limit.most:,} |\n" for limit in every)
    parts.append(
        "## Size limits\n\nPast one of these, a scenario is refused before any work.\n\n"
        f"| Limit | At most |\n| --- | --- |\n{rows}"
    )
    return "\n".join(part.rstrip("\n") + "\n" for part in parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
