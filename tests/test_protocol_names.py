"""Nothing outside `protocols/` names a protocol: a stage is found by what it declares."""

import ast
import re
from pathlib import Path

import pytest

import edgeemu

PACKAGE = Path(edgeemu.__file__).parent
PROTOCOLS = "|".join(path.parent.name for path in PACKAGE.glob("protocols/*/stage.py"))
# The names are English words too, so only those forms count in which a stage is meant.
NAMING = re.compile(
    rf"^({PROTOCOLS})$|\b({PROTOCOLS})\.\w|[`'\"\[=]({PROTOCOLS})\b|protocols\.({PROTOCOLS})\b"
)


def namings(source):
    """The strings in a module that name a protocol. import-linter watches the imports."""
    constants = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)]
    return [
        f"line {node.lineno}: {node.value}"
        for node in constants
        if isinstance(node.value, str) and NAMING.search(node.value)
    ]


@pytest.mark.parametrize(
    ("source", "names_one"),
    [
        ('STAGE = "replacement"', True),
        ('SIZED = ("mine", "leasing")', True),
        ('say(f"add --set replacement.policy={name}")', True),
        ('say("try --set stages=coded")', True),
        ('import_module("edgeemu.protocols.relay")', True),
        ('"""Draws with replacement. A relay passes it on."""', False),
    ],
)
def test_the_search_tells_a_stages_name_from_a_word(source, names_one):
    assert bool(namings(source)) == names_one


def test_nothing_outside_the_protocols_names_one():
    modules = [path for path in PACKAGE.rglob("*.py") if PACKAGE / "protocols" not in path.parents]
    assert len(modules) > 100
    found = {str(path.relative_to(PACKAGE)): namings(path.read_text("utf-8")) for path in modules}
    assert {path: lines for path, lines in found.items() if lines} == {}
