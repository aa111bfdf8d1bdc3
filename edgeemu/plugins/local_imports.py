"""The Python files beside a plug-in that it imports. They travel with it, as source text."""

import ast
import importlib.abc
import importlib.machinery
import importlib.util
import linecache
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType


@dataclass(frozen=True)
class Sibling:
    """One module's text."""

    path: str
    source: str

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


def read_siblings(plugin: Path, source: str) -> dict[str, Sibling]:
    """The modules beside a plug-in that it imports, directly or through each other, by name."""
    folder = plugin.parent
    found: dict[str, Sibling] = {}
    seen: set[str] = set()
    unread = [source]
    while unread:
        for name in set(_imported(unread.pop())) - seen:
            seen.add(name)
            if _is_installed(name, folder):
                continue
            for module, sibling in _modules(folder, name):
                found[module] = sibling
                unread.append(sibling.source)
    return dict(sorted(found.items()))


def _imported(source: str) -> Iterator[str]:
    """The top-level names. A file that does not parse says so when it is run."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (each.name.partition(".")[0] for each in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def is_local(module: str) -> bool:
    """Whether a module is the user's own, and not installed."""
    path = getattr(sys.modules.get(module), "__file__", None)
    if path is None or module == "__main__":
        return True
    installed = (sysconfig.get_path(place) for place in ("stdlib", "purelib", "platlib"))
    in_edgeemu = module.partition(".")[0] == "edgeemu"
    return not in_edgeemu and not any(map(Path(path).is_relative_to, installed))


def _is_installed(name: str, folder: Path) -> bool:
    """A stray `random.py`, or a checkout of edgeemu, takes no installed module's place."""
    if name in sys.stdlib_module_names or name == "edgeemu":
        return True
    elsewhere = [entry for entry in sys.path if Path(entry).resolve() != folder]
    spec = importlib.machinery.PathFinder.find_spec(name, elsewhere)
    return spec is not None and spec.origin is not None


def _modules(folder: Path, name: str) -> Iterator[tuple[str, Sibling]]:
    single = folder / f"{name}.py"
    paths = [single] if single.is_file() else sorted((folder / name).rglob("*.py"))
    for path in paths:
        parts = path.relative_to(folder).with_suffix("").parts
        for depth in range(1, len(parts)):  # a folder is a package, with or without its own file
            marker = folder.joinpath(*parts[:depth], "__init__.py")
            if not marker.is_file():
                yield ".".join(parts[:depth]), Sibling(str(marker), "")
        module = ".".join(parts).removesuffix(".__init__")
        yield module, Sibling(str(path), importlib.util.decode_source(path.read_bytes()))


def run_source(module: ModuleType, path: str, source: str) -> None:
    """Runs a file's text as a module. Tracebacks show its lines, where the file is missing too."""
    linecache.cache[path] = (0, None, source.splitlines(keepends=True), path)
    module.__file__ = path
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self) -> None:
        self.siblings: dict[str, Sibling] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name not in self.siblings:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=self.siblings[name].is_package)

    def exec_module(self, module: ModuleType) -> None:
        sibling = self.siblings[module.__name__]
        run_source(module, sibling.path, sibling.source)


_IMPORTER = _Importer()


def offer(siblings: Mapping[str, Sibling]) -> None:
    """Makes these modules importable. If the text of any has changed, all are run afresh."""
    if any(_IMPORTER.siblings.get(name, new) != new for name, new in siblings.items()):
        for name in siblings:
            sys.modules.pop(name, None)
    _IMPORTER.siblings.update(siblings)
    if siblings and _IMPORTER not in sys.meta_path:
        sys.meta_path.insert(0, _IMPORTER)
