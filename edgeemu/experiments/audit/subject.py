"""The cache under audit: a scenario made from the log, with the audit's adversaries in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Final

import numpy as np
import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.experiments.init import write_scenario
from edgeemu.experiments.init.ordinary_cache import ordinary_cache
from edgeemu.experiments.jobs import prepare_job
from edgeemu.logs.columns.sent import BODILESS, SENT
from edgeemu.logs.queries import Aliases, find_aliases
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.job import Job
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.movement.locations import location_columns
from edgeemu.scenario.source import Source, find
from edgeemu.scheme.serving.tiers import PARENT, cache_tiers
from edgeemu.scheme.sizes.stage import SizedStage
from edgeemu.trace.store.writer import write_table

EAVESDROPPER: Final = "eavesdropper"
NEIGHBOUR: Final = "neighbour"
LEARNER: Final = "learner"
MOST_REQUESTS: Final = 100_000
"""An audit takes this many requests of a longer log, unless `workload.requests` says otherwise."""
FEWEST_REQUESTS: Final = 1_000
"""Fewer say too little about a cache's traffic, however exactly they are counted."""
PART: Final = "requests.parquet"
"""The file that holds the audited part of a longer log."""
MOST_PROBES: Final = 8_000
"""Enough for an AUC to within 0.04, if a quarter of them meet files that neighbours fetched."""
_REQUESTS_PER_PROBE: Final = 2
"""With more probes than this, the cache would hold the adversary's files and not its users'."""
_NEARLY_ALL: Final = 0.95
_MOST_ALIASED: Final = 0.05
_READING_KEYS: Final = ("workload", "catalog.from", "catalog.columns", "catalog.folder")
_KEYS_OF_THE_PART: Final = ("workload.warmup", "workload.rate", "workload.drop_query")

Files = Mapping[str, Path | Sequence[Path]]


@dataclass(frozen=True)
class Subject:
    """The scenario under audit, and what its log allows an audit to conclude."""

    source: Source
    job: Job
    inputs: Inputs
    logged: int
    """How many requests the whole log has."""
    notes: list[str]
    warnings: list[str]

    @property
    def stage(self) -> SizedStage[Any]:
        (stage,) = self.job.stages
        assert isinstance(stage, SizedStage)
        return stage

    @property
    def parent_cache(self) -> bool:
        """Whether the cells fetch their misses from a cache too."""
        return PARENT in cache_tiers(self.stage)

    @property
    def counted_requests(self) -> int:
        """Those after the warm-up."""
        return self.stage.requests.count - self.stage.requests.warmup

    @property
    def too_few(self) -> bool:
        return self.counted_requests < FEWEST_REQUESTS

    @property
    def has_sizes(self) -> bool:
        return self.job.scenario.catalog.lengths is not None

    @property
    def urls_are_files(self) -> bool:
        """Whether the user has said that each URL is a file of its own."""
        return self.source.tables["workload"].get("drop_query") is False

    @cached_property
    def aliases(self) -> Aliases | None:
        """URLs that may be one file."""
        catalog = self.job.scenario.catalog
        if self.urls_are_files or catalog.ids is None or catalog.lengths is None:
            return None
        return find_aliases(catalog.ids, catalog.lengths.astype(float), catalog.popularity)

    @cached_property
    def seldom_repeats(self) -> bool:
        """Whether nearly every request has a URL of its own, as with a token in the path."""
        if self.urls_are_files or not self.has_sizes:
            return False
        requests = self.stage.requests
        return bool(np.count_nonzero(requests.frequencies()) > _NEARLY_ALL * requests.count)

    @property
    def files_unclear(self) -> bool:
        """Whether so many URLs may be one file that the figures on sizes could be far too low."""
        many_aliases = self.aliases is not None and self.aliases.share > _MOST_ALIASED
        return many_aliases or self.seldom_repeats

    @property
    def probes_per_request(self) -> float:
        probes: int = self.source.tables["adversary"][NEIGHBOUR]["probes"]
        return probes / self.stage.requests.count


def make_subject(files: Files, changes: Mapping[str, Any], scratch: Path) -> Subject:
    """`files` and `changes` are as for `init`. The scenario's files go into `scratch`."""
    stage = ordinary_cache(Registry())
    if changes.get("stages", [stage]) not in (stage, [stage]):
        raise InputError("stages: an audit runs ordinary caches. Compare schemes with a sweep.")
    notes, warnings, source, job = _scenario(files, changes, scratch / "log.toml")
    trace = job.scenario.trace
    assert trace is not None
    logged = len(trace.files)
    wanted = job.scenario.workload.requests or MOST_REQUESTS
    if logged > wanted:
        write_table(scratch / PART, _first_requests(job.scenario, wanted))
        placed = {table: path for table, path in files.items() if table in ("cells", "users")}
        kept = {key: value for key, value in changes.items() if not key.startswith(_READING_KEYS)}
        kept |= {key: changes[key] for key in _KEYS_OF_THE_PART if key in changes}
        kept["catalog.lengths"] = job.scenario.resolved["catalog"]["lengths"]
        part = placed | {"workload": scratch / PART}
        _, _, source, job = _scenario(part, kept, scratch / "part.toml")
    topology = job.scenario.topology
    if topology.cell_ids is None and topology.movement is None and not _sets_cells(files, changes):
        source = source.changed({"cells.count": 1})  # a log is what one cache saw
    job, inputs = prepare_job(source, Registry())
    subject = Subject(source, job, inputs, logged, notes, warnings)
    _check_attacks(subject)
    source = source.changed(_adversaries(subject))
    return Subject(source, job, inputs, logged, notes, warnings)


def _scenario(
    files: Files, changes: Mapping[str, Any], path: Path
) -> tuple[list[str], list[str], Source, Job]:
    written = write_scenario(path, None, files, changes, label="audit")
    source = find(path)
    job, _ = prepare_job(source, Registry())
    return written.notes, written.warnings, source, job


def _sets_cells(files: Files, changes: Mapping[str, Any]) -> bool:
    listed = isinstance(changes.get("cells.cache"), list)
    keys = {"cells", "cells.count", "cells.grid", "cells.from", "users.cells"}
    return listed or "cells" in files or not keys.isdisjoint(changes)


def _first_requests(scenario: Scenario, count: int) -> pa.Table:
    """A log of its own, so that the catalog and the popularity are those of this part."""
    trace = scenario.trace
    catalog = scenario.catalog
    assert trace is not None
    files = trace.files[:count]
    columns = {"file": pa.array([catalog.id(file) for file in files.tolist()])}
    if trace.times is not None:
        columns["time"] = pa.array(trace.times[:count], pa.timestamp("ns"))
    if trace.users is not None:
        users = (trace.users[:count] % scenario.topology.users).tolist()
        columns["user"] = pa.array([scenario.topology.user_id(user) for user in users])
    if catalog.lengths is not None:
        columns["size"] = pa.array(catalog.lengths[files])
    if trace.lengths is not None and trace.bodiless is not None:
        columns[SENT] = pa.array(trace.lengths[:count])
        columns[BODILESS] = pa.array(trace.bodiless[:count].astype(np.int8))
    if trace.locations is not None:
        columns |= location_columns(trace.locations, count)
    return pa.table(columns)


def _check_attacks(subject: Subject) -> None:
    """The targets and the document rest on these adversaries, so `--set` may only tune them."""
    given = subject.source.tables.get("adversary", {})
    needed = {NEIGHBOUR: "probe"}
    if subject.has_sizes:
        needed[EAVESDROPPER] = "fingerprint"
    if LEARNER in given:
        needed[LEARNER] = "learned"
    for name, attack in needed.items():
        if given.get(name, {}).get("attack") != attack:
            raise InputError(
                f'adversary.{name}: an audit needs it, with attack = "{attack}". Leave that as '
                "it is, and choose what counts with --require."
            )


def _adversaries(subject: Subject) -> dict[str, Any]:
    stage = subject.stage
    if not np.any(stage.cell_shares):
        raise InputError("cells: no user reaches a cell, so there is no cache to audit. Add one.")
    neighbours = int(stage.cell_shares.max() * subject.counted_requests)
    probes = min(max(neighbours // _REQUESTS_PER_PROBE, 1), MOST_PROBES)
    added: dict[str, Any] = {}
    if "probes" not in subject.source.tables["adversary"][NEIGHBOUR]:
        added[f"adversary.{NEIGHBOUR}.probes"] = probes
    if subject.has_sizes and LEARNER not in subject.source.tables["adversary"]:
        added[f"adversary.{LEARNER}"] = {"attack": "learned", "taps": ["access"], "sees": "sizes"}
    return added
