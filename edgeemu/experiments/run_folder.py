"""Writes a run's folder, and keeps its status true however the run ends."""

import contextlib
import itertools
import os
import time
from pathlib import Path
from typing import Any, ClassVar

from edgeemu.errors import InputError, RunError
from edgeemu.experiments.results import Run
from edgeemu.runtime.job import Job
from edgeemu.scenario.inputs import Inputs
from edgeemu.trace.store.writer import FORMAT, check_free, claim_folder, write_inputs, write_json
from edgeemu.version import __version__


class Recording:
    """A run folder in the making. Its `status` is `complete` only once everything is on disk."""

    _under_way: ClassVar[set["Recording"]] = set()

    def __init__(self, job: Job, inputs: Inputs, out: Path | None, started: float) -> None:
        self._job = job
        self._inputs = inputs
        self._out = out
        self._started = started
        self._folder: Path | None = None

    def claim(self) -> Path:
        """Makes the folder, with the scenario and its inputs."""
        self._folder = claim_folder(self._out, self._job.scenario.name)
        self._write("running")
        write_inputs(self._folder, self._job.scenario, self._inputs)
        return self._folder

    def complete(self, result: dict[str, Any]) -> Run:
        """Saves the results."""
        assert self._folder is not None
        write_json(self._folder / "pictures.json", result.pop("pictures"))
        seconds = result["seconds"]
        seconds["startup"] = time.monotonic() - self._started - seconds["emulation"]
        warnings = [*self._inputs.warnings, *result["warnings"]]
        self._write("complete", **result | {"warnings": warnings})
        return Run(self._folder)

    def _write(self, status: str, **result: Any) -> None:
        assert self._folder is not None
        scenario = self._job.scenario
        head = {
            "format": FORMAT,
            "status": status,
            "edgeemu": __version__,
            "name": scenario.name,
            "cells": scenario.topology.cells,
            "users": scenario.topology.users,
            "warnings": self._inputs.warnings,
            "plugins": [Path(plugin.path).name for plugin in self._job.plugins],
        }
        write_json(self._folder / "result.json", head | result)

    @classmethod
    def abandon_all(cls) -> None:
        """Marks the runs under way as interrupted, for a process that must end without them."""
        for recording in list(cls._under_way):
            recording._stop("interrupted")

    def _stop(self, status: str, **why: str) -> None:
        if self._folder is not None:
            with contextlib.suppress(OSError):  # on a full disk it stays "running"
                self._write(status, **why)

    def __enter__(self) -> None:
        self._under_way.add(self)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._under_way.discard(self)
        if isinstance(error, OSError) and self._folder is not None:
            why = os.strerror(error.errno) if error.errno else error
            self._stop("failed", error=f"cannot write: {why}")
            raise RunError(f"cannot write to {self._folder}: {why}. Give another --out.") from error
        if isinstance(error, Exception):
            self._stop("failed", error=str(error))
        elif error is not None:
            self._stop("interrupted")


def make_folder(out: Path | None, parent: str, name: str) -> Path:
    """A folder for an experiment of many runs: `out`, or the first free `PARENT/NAME-N`."""
    check_free(out)
    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            return out
        Path(parent).mkdir(exist_ok=True)
        for number in itertools.count(1):
            path = Path(parent, f"{name}-{number}")
            with contextlib.suppress(FileExistsError):
                path.mkdir()
                return path
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename}: {error.strerror}. Give another --out."
        ) from None
    raise AssertionError("the numbers never end")
