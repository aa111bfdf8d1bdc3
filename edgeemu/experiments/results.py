"""A run, as Python sees it."""

import os
from pathlib import Path
from typing import Any

from edgeemu.trace.folder import RunFolder


class Run:
    """A run folder, finished or not."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = RunFolder(path)

    @property
    def path(self) -> Path:
        """The folder."""
        return self._folder.path

    @property
    def result(self) -> dict[str, Any]:
        """The contents of `result.json`."""
        return self._folder.result

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"


def open(path: str | os.PathLike[str]) -> Run:
    """Opens a run folder. Raises `InputError` if it is no run, is damaged, or is too new."""
    return Run(path)
