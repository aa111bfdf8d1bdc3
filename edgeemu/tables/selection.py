"""The rows of a table that are still kept, and a warning for each reason why others were not."""

from collections.abc import Iterable

import numpy as np

from edgeemu.errors import InputError
from edgeemu.tables.grid import Grid, Integers, Mask
from edgeemu.tables.scan import Scanned


class Selection:
    def __init__(self, grid: Grid, scanned: Scanned) -> None:
        self._grid = grid
        self._lines = scanned.lines
        self._total = len(scanned.lines) + scanned.damaged
        self._damaged = scanned.damaged
        self._first_damaged = scanned.first_damaged
        self.kept = np.ones(len(scanned.lines), dtype=np.bool_)
        self.warnings = list(grid.warnings)
        self._refuse_if_mostly_damaged()

    def among(self, rows: Iterable[Integers]) -> Mask:
        """The listed rows, as a mask."""
        listed = np.zeros(len(self.kept), np.bool_)
        for each in rows:
            listed[each] = True
        return listed

    def skip(self, rows: Mask, reason: str) -> None:
        rows = rows & self.kept
        self.kept &= ~rows
        if not self.kept.any():
            raise InputError(
                f"{self._grid.path}, {self._first(rows)}: no row is left after those {reason}. "
                "Fill in the values, or choose other columns."
            )
        self.warn(rows, "skipped", reason)

    def warn(self, rows: Mask, verb: str, reason: str, advice: str = "") -> None:
        if count := int(rows.sum()):
            self.warnings.append(
                f"{self._grid.path}: {verb} {count:,} of {self._total:,} rows {reason}, "
                f"first at {self._first(rows)}.{advice}"
            )

    def skip_damaged(self, rows: Mask, cause: InputError) -> None:
        """Counts these rows of a log among its damaged lines. Too many raise the `cause`."""
        line = int(self._lines[rows.argmax()])
        self._first_damaged = min(self._first_damaged or line, line)
        self._damaged += int(rows.sum())
        self.kept &= ~rows
        if self._damaged > self._total / 2 or not self.kept.any():
            raise cause

    def warn_of_damage(self) -> None:
        if self._damaged:
            self.warnings.append(f"{self._grid.path}: skipped {self._damage()}.")

    def _refuse_if_mostly_damaged(self) -> None:
        if self._damaged > self._total / 2:
            raise InputError(
                f"{self._grid.path}: it has {self._damage()}, which is too many for a log. "
                "Check the file, or name its format or its separator beside from."
            )

    def _damage(self) -> str:
        unit = self._grid.unit
        return (
            f"{self._damaged:,} of {self._total:,} {unit}s that are damaged, "
            f"first at {unit} {self._first_damaged}"
        )

    def _first(self, rows: Mask) -> str:
        return f"{self._grid.unit} {self._lines[rows.argmax()]}"
