"""The cache under audit: a scenario made from the log, with the audit's adversaries in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Final

import numpy as np

from edgeemu.errors import InputError
from edgeemu.experiments.audit.visits import Visits
from edgeemu.experiments.init import write_scenario
from edgeemu.experiments.init.ordinary_cache import ordinary_cache
from edgeemu.experiments.jobs import prepare_job
from edgeemu.logs.headers import counts_headers
from edgeemu.logs.queries import Aliases, find_aliases
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.job import Job
from edgeemu.scenario.inputs import Inputs, size_header
from edgeemu.scenario.source import Source, find
from edgeemu.scheme.caching.stage import CachingStage
from edgeemu.scheme.serving.moving import keeps_logged_users
from edgeemu.scheme.serving.tiers import PARENT, cache_tiers

EAVESDROPPER: Final = "eavesdropper"
NEIGHBOUR: Final = "neighbour"
LEARNER: Final = "learner"
SEQUENCE: Final = "sequence"
USUAL_HEADER: Final = 300
"""The bytes of a reply's header that an audit assumes, where the log's sizes leave them out."""
FEWEST_REQUESTS: Final = 1_000
"""Fewer say too little about a cache's traffic, however exactly they are counted."""
MOST_PROBES: Final = 8_000
"""Enough for an AUC to within 0.04, if a quarter of them meet files that neighbours fetched."""
_REQUESTS_PER_PROBE: Final = 2
"""With more probes than this, the cache would hold the adversary's files and not its users'."""
_NEARLY_ALL: Final = 0.95
_MOST_ALIASED: Final = 0.05
_FEWEST_TEACHING: Final = 0.02
"""The least share of requests for a half of the users. A health check beside a proxy has less."""

Files = Mapping[str, Path | Sequence[Path]]


@dataclass(frozen=True)
class Subject:
    """The scenario under audit, and what its log allows an audit to conclude."""

    source: Source
    job: Job
    inputs: Inputs
    notes: list[str]
    warnings: list[str]

    def changed(self, changes: Mapping[str, Any]) -> "Subject":
        """The same with some keys set. It reads no file again."""
        source = self.source.changed(changes)
        job, _ = prepare_job(source, Registry(), self.inputs.again())
        return replace(self, source=source, job=job)

    @property
    def stage(self) -> CachingStage[Any]:
        (stage,) = self.job.stages
        assert isinstance(stage, CachingStage)
        return stage

    @property
    def logged(self) -> int:
        """How many requests the log has, even if `workload.requests` takes fewer."""
        assert self.job.scenario.trace is not None
        return len(self.job.scenario.trace.files)

    @property
    def header(self) -> int:
        """The bytes that are added to each size in the log."""
        return self.stage.catalog.header

    @cached_property
    def visits(self) -> Visits:
        return Visits(self.stage.requests)

    @cached_property
    def has_visits(self) -> bool:
        """Whether `sequence` has sizes to read, and some users to teach it about others."""
        requests = self.stage.requests
        if not self.has_sizes or requests.trace is None or requests.trace.users is None:
            return False
        odd = float(np.mean(requests.trace.users[requests.warmup : requests.count] % 2))
        return min(odd, 1 - odd) >= _FEWEST_TEACHING

    @property
    def taps_users(self) -> bool:
        """Whether the eavesdropper hears every user's link, as the computed figures take it to."""
        return set(self.source.tables["adversary"].get(EAVESDROPPER, ())) <= {"attack"}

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
    def probes(self) -> int:
        """As many as the user has set, or else as suit the requests at the busiest cell."""
        neighbours = int(self.stage.cell_shares.max() * self.counted_requests)
        usual = min(max(neighbours // _REQUESTS_PER_PROBE, 1), MOST_PROBES)
        probes: int = self.source.tables["adversary"][NEIGHBOUR].get("probes", usual)
        return probes

    def adversaries(self, *wanted: str) -> dict[str, Any]:
        """The keys that give the scenario those of the audit's adversaries that apply to it."""
        tables = {NEIGHBOUR: {"attack": "probe", "probes": self.probes}}
        if self.has_sizes:
            tables[LEARNER] = {"attack": "learned", "taps": ["access"], "sees": "sizes"}
        if self.has_visits and keeps_logged_users(self.stage.requests):
            tables[SEQUENCE] = {"attack": "sequence"}
        given = self.source.tables["adversary"]
        keys: dict[str, Any] = {f"adversary.{name}": None for name in (*tables, EAVESDROPPER)}
        for name in wanted:
            if table := tables.get(name, {}) | given.get(name, {}):
                keys[f"adversary.{name}"] = table
        return keys


def make_subject(files: Files, changes: Mapping[str, Any], scratch: Path) -> Subject:
    """`files` and `changes` are as for `init`. The scenario's file goes into `scratch`."""
    stage = ordinary_cache(Registry())
    if changes.get("stages", [stage]) not in (stage, [stage]):
        raise InputError("stages: an audit runs ordinary caches. Compare schemes with a sweep.")
    path = scratch / "log.toml"
    written = write_scenario(path, None, files, changes, label="audit")
    source = find(path)
    source = source.changed(_assumed(written.job, written.inputs, source, files, changes))
    inputs = written.inputs
    notes = written.notes
    warnings = written.warnings
    del written  # so that a long log's requests are not held twice
    job, _ = prepare_job(source, Registry(), inputs.again())
    subject = Subject(source, job, inputs, notes, warnings)
    _check_attacks(subject)
    if not np.any(subject.stage.cell_shares):
        raise InputError("cells: no user reaches a cell, so there is no cache to audit. Add one.")
    return subject


def _assumed(
    job: Job, inputs: Inputs, source: Source, files: Files, changes: Mapping[str, Any]
) -> dict[str, Any]:
    """Where an audit departs from the scenario of `init`, unless the user has said otherwise."""
    assumed: dict[str, Any] = {}
    topology = job.scenario.topology
    if topology.cell_ids is None and topology.movement is None and not _sets_cells(files, changes):
        assumed["cells.count"] = 1  # a log is what one cache saw
    if job.scenario.catalog.lengths is not None and "header" not in source.tables["catalog"]:
        own_sizes = "catalog.from" not in inputs.tables and inputs.folder is None
        column = size_header(inputs.tables["workload.from"])
        if not (own_sizes and counts_headers(column, inputs.notes)):
            assumed["catalog.header"] = f"{USUAL_HEADER} B"
    return assumed


def _sets_cells(files: Files, changes: Mapping[str, Any]) -> bool:
    listed = isinstance(changes.get("cells.cache"), list)
    keys = {"cells", "cells.count", "cells.grid", "cells.from", "users.cells"}
    listed |= any(key.startswith("network") for key in changes)
    return listed or "cells" in files or not keys.isdisjoint(changes)


def _check_attacks(subject: Subject) -> None:
    """The targets and the document rest on these adversaries, so `--set` may only tune them."""
    given = subject.source.tables.get("adversary", {})
    needed = {NEIGHBOUR: "probe"}
    if subject.has_sizes:
        needed[EAVESDROPPER] = "fingerprint"
    if LEARNER in given:
        needed[LEARNER] = "learned"
    if SEQUENCE in given:
        raise InputError(
            f"adversary.{SEQUENCE}: an audit sets it up itself wherever the log has users. "
            "Leave it out, and choose what counts with --require."
        )
    for name, attack in needed.items():
        if given.get(name, {}).get("attack") != attack:
            raise InputError(
                f'adversary.{name}: an audit needs it, with attack = "{attack}". Leave that as '
                "it is, and choose what counts with --require."
            )
