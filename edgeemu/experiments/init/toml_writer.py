"""A scenario's tables as TOML, with each key explained by its field's docstring."""

import ast
import inspect
import textwrap
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import msgspec
import tomli_w

from edgeemu.plugins.registry import Registry
from edgeemu.report.terminal import printable
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.schema import tables as schema
from edgeemu.scenario.schema.settings import Settings, dump

_COMMENT_WIDTH = 98
_COMMON_TABLES: dict[str, type[Settings]] = {
    "catalog": schema.CatalogSettings,
    "cells": schema.CellSettings,
    "network": schema.NetworkSettings,
    "users": schema.UserSettings,
    "workload": schema.WorkloadSettings,
}
_TOP_LEVEL_DOCS = {
    "seed": "The same scenario and seed give the same trace.",
    "stages": "They run in this order, on one network. `edgeemu list` shows them all.",
}


def field_docs(kind: type[Settings]) -> dict[str, str]:
    """The docstring below each field of a table, by the field's key in TOML."""
    docs = {}
    for ancestor in reversed(kind.__mro__):
        if issubclass(ancestor, Settings):
            (definition,) = ast.parse(textwrap.dedent(inspect.getsource(ancestor))).body
            for pair in pairwise(ast.iter_child_nodes(definition)):
                match pair:
                    case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        docs[name] = " ".join(text.split())
    return {each.encode_name: docs.get(each.name, "") for each in msgspec.structs.fields(kind)}


def commented_toml(
    title: str,
    tables: Mapping[str, Any],
    scenario: Scenario,
    registry: Registry,
    remarks: Mapping[str, str],
) -> str:
    """TOML that reads back as `tables`, which `scenario` was loaded from.

    A stage's other keys follow as comments, with their defaults. `remarks` go above dotted keys.
    """

    def section(path: list[str], table: Mapping[str, Any], *kinds: type[Settings]) -> Iterator[str]:
        docs = {key: doc for kind in kinds for key, doc in field_docs(kind).items()}
        yield ""
        yield _header(path)
        for key, value in table.items():
            yield from _comment(docs.get(key, ""))
            yield from _comment(remarks.get(f"{path[0]}.{key}", ""))
            yield _entry(key, value)
        if len(path) == 1 and path[0] in scenario.stages:
            yield from _defaults(scenario.stages[path[0]], table, docs)

    lines = [*_comment(title), ""]
    for key, doc in _TOP_LEVEL_DOCS.items():
        if key in tables:
            lines += [*_comment(doc), _entry(key, tables[key])]
    for name, kind in _COMMON_TABLES.items():
        if tables.get(name):
            lines += section([name], tables[name], kind)
    for name, table in tables.get("links", {}).items():
        lines += section(["links", name], table, schema.LinkSettings)
    for name in scenario.stages:
        lines += section([name], tables.get(name, {}), registry.stage_settings(name))
    for name, adversary in scenario.adversaries.items():
        kinds = schema.AdversarySettings, type(adversary.settings)
        lines += section(["adversary", name], tables["adversary"][name], *kinds)
    faults = tables.get("fault", [])
    for fault in faults if isinstance(faults, list) else [faults]:
        lines += section(["fault"], fault, schema.FaultSettings)
    return "\n".join(lines) + "\n"


def _header(path: list[str]) -> str:
    if path == ["fault"]:  # the one array of tables
        return "[[fault]]"
    return f"[{'.'.join(map(_key, path))}]"


def _defaults(
    settings: Settings, stated: Mapping[str, Any], docs: Mapping[str, str]
) -> Iterator[str]:
    """The keys that are not stated, commented out."""
    for key, value in dump(settings).items():
        if key not in stated:
            yield from _comment(docs[key])
            yield f"# {_entry(key, value)}"


def _comment(text: str) -> list[str]:
    lines = textwrap.wrap(printable(text), _COMMENT_WIDTH, break_on_hyphens=False)
    return [f"# {line}" for line in lines]


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _entry(key: str, value: Any) -> str:
    return f"{_key(key)} = {_inline(value)}"


def _inline(value: Any) -> str:
    """tomli-w gives each table a section and each item a line, which would part key and comment."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_entry(*pair) for pair in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
