"""The files that a path stands for: itself, a folder's, or the matches of a pattern."""

import re
from pathlib import Path

from edgeemu.errors import InputError, nearest


def find_files(path: Path) -> list[Path]:
    """At least one file, in the order of their names."""
    try:
        if path.is_file():
            return [path]
        found = _data_files(path) if path.is_dir() else matches(path)
        if not found:
            raise InputError(_why_no_file(path))
    except OSError as error:
        raise unreadable(path, error) from None
    return found


def matches(pattern: Path) -> list[Path]:
    """The files that a path with `*`, `?` or `[...]` matches. Folders that exist are no pattern."""
    root = next((each for each in pattern.parents if each.is_dir()), None)
    if root is None or not re.search(r"[*?\[]", rest := str(pattern.relative_to(root))):
        return []
    try:
        return sorted(filter(Path.is_file, root.glob(rest)), key=_natural_order)
    except ValueError:  # `**` within a name
        return []


def is_hidden(name: Path) -> bool:
    """Whether it is what tools leave beside data, such as `_SUCCESS`, `.crc` or `__MACOSX`."""
    return any(part.startswith((".", "_")) and part != ".." for part in name.parts)


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot read it ({error.strerror}). Check the path and its permissions."
    )


def _data_files(folder: Path) -> list[Path]:
    paths = folder.rglob("*")
    files = (each for each in paths if each.is_file() and not is_hidden(each.relative_to(folder)))
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> str:
    """`part-2` comes before `part-10`."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), str(path))


def _why_no_file(path: Path) -> str:
    if path.exists():
        return f"{path}: this is an empty folder or a device. Name a file that holds a table."
    beside = sorted(each.name for each in path.parent.glob("*") if each.is_file())
    advice = nearest(path.name, beside) if beside else "Check the path."
    return f"{path}: there is no such file. {advice}"
