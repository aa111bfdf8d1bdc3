"""A run, as Python sees it.

The report and the attacks are imported on first use, so that opening a run is quick.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from edgeemu.plugins.registry import Paths
from edgeemu.trace.query.facts import fact_table
from edgeemu.trace.query.filters import Names, Time, read_filters
from edgeemu.trace.query.guesses import guesses
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.folder import RunFolder
from edgeemu.trace.store.guess_log import GUESS_SCHEMA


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

    @property
    def metrics(self) -> pa.Table:
        """A row for each metric of each stage and adversary, with its interval and prediction."""
        from edgeemu.report.sweep.tables import metrics_table

        return metrics_table(self.result)

    def trace(
        self,
        *,
        node: Names = None,
        link: Names = None,
        type: Names = None,
        stage: Names = None,
        since: Time = None,
        until: Time = None,
        dropped: bool = False,
        follow: int | str | None = None,
        adversary: str | None = None,
        limit: int | None = None,
        why: str | None = None,
        where: Names = None,
    ) -> pa.Table:
        """The frames that pass the filters of `edgeemu trace`, where `adversary` is `--as`.

        A name may be a list of names. A time is text such as "5 ms", or nanoseconds.
        """
        filters = read_filters(
            self._folder,
            node=node,
            link=link,
            type=type,
            stage=stage,
            since=since,
            until=until,
            dropped=dropped,
            follow=follow,
            adversary=adversary,
            limit=limit,
            why=why,
            where=where,
        )
        return Selection(self._folder, filters).table()

    def facts(self, type: str) -> pa.Table:
        """The facts of one type that nodes logged, such as `Requested`."""
        return fact_table(self._folder, type)

    def guesses(self, adversary: str, *, where: Names = None) -> pa.Table:
        """What an adversary guessed, with the truth and the frames that it went by."""
        tables = guesses(self._folder, adversary, read_filters(self._folder, where=where))
        return pa.concat_tables([GUESS_SCHEMA.empty_table(), *tables])

    def report(self, out: str | os.PathLike[str] | None = None) -> Path:
        """Writes the HTML report, by default to `report.html` in the folder. Returns its path."""
        from edgeemu.report.run.page import write_report

        return write_report(self._folder, None if out is None else Path(out))

    def attack(
        self,
        attack: str | None = None,
        *,
        taps: Sequence[str] | None = None,
        sees: str | None = None,
        set: Mapping[str, Any] | None = None,
        plugins: Paths = (),
    ) -> dict[str, Any]:
        """Attacks the saved trace as `edgeemu attack` does, and returns the `attacks` object."""
        from edgeemu.experiments.replay import attack as replay

        return replay(self.path, attack, taps=taps, sees=sees, set=set, plugins=plugins)

    def __repr__(self) -> str:
        from edgeemu.report.run.summary import summary

        status = self._folder.manifest.status
        return (
            summary(self._folder) if status == "complete" else f"Run({str(self.path)!r}): {status}"
        )

    def _repr_html_(self) -> str | None:
        from edgeemu.report.html import document_fragment
        from edgeemu.report.run.summary import run_document

        complete = self._folder.manifest.status == "complete"
        return document_fragment(run_document(self.result)) if complete else None


def open(path: str | os.PathLike[str]) -> Run:
    """Opens a run folder. Raises `InputError` if it is no run, is damaged, or is too new."""
    return Run(path)
