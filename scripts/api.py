"""Writes docs/api.md from the docstrings of the names that scripts/surface.py promises.

Signatures and docstrings are read from the source, since Python keeps no docstring of a constant
or a field, and prints types differently from one version to the next.

Usage: python scripts/api.py
"""

import ast
import functools
import importlib
import inspect
import itertools
import re
from dataclasses import dataclass
from pathlib import Path

from scripts import surface

PAGE = Path(__file__).resolve().parents[1] / "docs/api.md"
INTRODUCTION = """\
<!-- Made by scripts/api.py. Change the docstrings, and run it. -->

# Python reference

These are the names that [Stability](stability.md) promises. The twenty that a first scheme needs
come first, and the rest are grouped by task. A class also has the members of its base.
[Add your own scheme](extending.md) and the [examples](../examples/README.md) show them in use.
"""
FIRST_SCHEME = "Write a first scheme"
FIRST_NAMES = (
    *("Message", "Node", "on", "BS", "cell", "user", "Request", "Reply", "owner", "Station"),
    *("ServingStage", "ServingSettings", "Claim", "InputError"),
    *("Attack", "Access", "View", "guess", "GuessScorer", "Rig"),
)
"""The names of `edgeemu.extend` that a first scheme and its attack need, in the order of use."""
TASKS = {
    "Run scenarios and read their results": "experiments version",
    "Report an error": "errors",
    "Declare keys and read input files": "scenario.schema scenario.inputs tables logs",
    "Read the scenario": "scenario engine.links",
    "Write messages and nodes": "engine",
    "Serve files": "scheme.serving scheme.caching scheme.eviction",
    "Carry real lengths": "scheme.sizes",
    "Write a stage": "scheme",
    "Measure and plot": "scheme.metrics scheme.plots scheme.figures trace",
    "Attack a scheme and judge its claim": "attacks scheme.claim trace.view",
    "Test handlers": "engine.rig",
    "Do the mathematics": "maths",
}
"""For each task, the packages and modules that define its names. The longest match decides."""


@dataclass(frozen=True)
class Definition:
    """The statement that defines a name."""

    module: str
    statement: ast.stmt
    doc: str


@functools.cache
def _source(module: str) -> list[ast.stmt]:
    return ast.parse(inspect.getsource(importlib.import_module(module))).body


def _statements(body: list[ast.stmt]) -> list[ast.stmt]:
    """A block's statements, with those that it has for type checkers."""
    return [each for top in body for each in (top.body if isinstance(top, ast.If) else [top])]


def _defined_name(statement: ast.stmt) -> str | None:
    match statement:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return name
        case ast.AnnAssign(target=ast.Name(id=name)) | ast.Assign(targets=[ast.Name(id=name)]):
            return name
    return None


def _find(module: str, body: list[ast.stmt], name: str) -> Definition | None:
    """The definition of a name in a block, or in the module that the block imports it from."""
    for statement, following in itertools.pairwise([*_statements(body), None]):
        if isinstance(statement, ast.ImportFrom):
            for alias in statement.names:
                if (alias.asname or alias.name) == name:
                    return _find(statement.module, _source(statement.module), alias.name)
        elif _defined_name(statement) == name:
            return Definition(module, statement, _docstring(statement, following))
    return None


def _docstring(statement: ast.stmt, following: ast.stmt | None) -> str:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return ast.get_docstring(statement) or ""
    match following:
        case ast.Expr(value=ast.Constant(value=str(text))):
            return inspect.cleandoc(text)
    return ""


def _member(kind: type, name: str) -> Definition | None:
    """The nearest definition of a class's member. An override inherits its docstring."""
    found = []
    for ancestor in kind.__mro__:
        module = ancestor.__module__
        if module.startswith("edgeemu."):
            body = _find(module, _source(module), ancestor.__name__).statement.body
            found += filter(None, [_find(module, body, name)])
    if not found:
        return None
    doc = next((each.doc for each in found if each.doc), "")
    return Definition(found[0].module, found[0].statement, doc)


def promises() -> list[str]:
    """Every promised path, such as `edgeemu.extend.Node.send`, and `PATH(parameter)`."""
    return sorted(line.split()[1] for line in surface.python())


def definitions() -> dict[str, Definition]:
    """By path, each promised name and member."""
    found: dict[str, Definition] = {}
    for path in promises():
        if "(" not in path:
            parent, _, name = path.rpartition(".")
            if parent in found:
                found[path] = _member(_value(parent), name)
            else:
                found[path] = _find(parent, _source(parent), name)
    return found


def _value(path: str) -> object:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def _task(module: str) -> str:
    matches = [
        (len(prefix), task)
        for task, prefixes in TASKS.items()
        for prefix in prefixes.split()
        if f"{module}.".startswith(f"edgeemu.{prefix}.")
    ]
    if not matches:
        raise SystemExit(f"{module} defines a public name. Add it to TASKS in scripts/api.py.")
    return max(matches)[1]


def _parameters(function: ast.FunctionDef) -> str:
    return re.sub(r"^(self|cls)\b(, )?", "", ast.unparse(function.args))


def _signature(name: str, statement: ast.stmt) -> str:
    if isinstance(statement, ast.AnnAssign):
        kind = re.sub(
            r"^(?:ClassVar|Final)\b(?:\[(.*)\])?", r"\1", ast.unparse(statement.annotation)
        )
        return f"{name}: {kind}" if kind else name
    if isinstance(statement, ast.FunctionDef):
        returned = ast.unparse(statement.returns)
        if any(ast.unparse(each).endswith("property") for each in statement.decorator_list):
            return f"{name}: {returned}"
        return f"{name}({_parameters(statement)}) -> {returned}"
    return name


def _constructor(name: str, kind: type) -> str:
    if initialiser := _member(kind, "__init__"):
        return f"`{name}({_parameters(initialiser.statement)})`. {_line(initialiser.doc)}".strip()
    fields = inspect.signature(kind).parameters.values()
    shown = [each.name if each.default is each.empty else f"{each.name}=..." for each in fields]
    return f"`{name}({', '.join(shown)})`"


def _line(doc: str) -> str:
    return " ".join(doc.split())


def _entry(path: str, found: dict[str, Definition], constructed: bool) -> list[str]:
    """The paragraphs on one name of a module."""
    name = path.rpartition(".")[2]
    statement = found[path].statement
    paragraphs = [f"### `{path.removeprefix('edgeemu.extend.')}`"]
    if isinstance(statement, ast.FunctionDef):
        paragraphs.append(f"`{_signature(name, statement)}`")
    paragraphs.append(found[path].doc)
    kind = _value(path)
    if not isinstance(kind, type):
        return paragraphs
    bases = [each.__name__ for each in kind.__bases__ if f"edgeemu.extend.{each.__name__}" in found]
    if bases:
        paragraphs.append(f"Its base is `{bases[0]}`.")
    if constructed:
        paragraphs.append(_constructor(name, kind))
    members = [each for each in found if each.rpartition(".")[0] == path]
    members.sort(key=lambda each: found[each].statement.lineno)
    lines = []
    for member in members:
        signature = _signature(member.rpartition(".")[2], found[member].statement)
        lines.append(f"- `{signature}`: {_line(found[member].doc)}")
    return [*paragraphs, "\n".join(lines)]


def page() -> str:
    """The whole page."""
    found = definitions()
    constructed = {path.partition("(")[0] for path in promises() if "(" in path}
    names = [path for path in found if path.rpartition(".")[0] not in found]
    names.sort(key=lambda path: (found[path].module, found[path].statement.lineno, path))
    first = [f"edgeemu.extend.{name}" for name in FIRST_NAMES]
    sections = {FIRST_SCHEME: first} | {task: [] for task in TASKS}
    for path in names:
        if path not in first:
            sections[_task(found[path].module)].append(path)
    contents = [f"- [{task}](#{task.lower().replace(' ', '-')})" for task in sections]
    paragraphs = [INTRODUCTION.strip(), "A name with no module before it is in `edgeemu.extend`."]
    paragraphs.append("\n".join(contents))
    for task, paths in sections.items():
        paragraphs.append(f"## {task}")
        for path in paths:
            paragraphs += _entry(path, found, path in constructed)
    return "\n\n".join(filter(None, paragraphs)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
