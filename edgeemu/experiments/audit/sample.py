"""The part of a long log that is emulated, as a log of its own. It is only ever in memory."""

import math
from dataclasses import replace
from typing import Any, Final

import numpy as np
import pyarrow as pa

from edgeemu.experiments.audit.computed.hits import count_hits
from edgeemu.experiments.audit.subject import Subject
from edgeemu.logs.columns.sent import BODILESS, SENT
from edgeemu.maths import Ints
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.movement.locations import location_columns

SAMPLED_REQUESTS: Final = 8_000
"""Enough at one cell for an AUC to within about 0.05."""
_MOST_REQUESTS: Final = 100_000
"""With many cells, the probed one gets fewer than it needs, and the intervals show that."""
_SCALINGS: Final = 10
_KEYS_OF_THE_WHOLE: Final = ("from", "columns", "folder", "files", "zipf", "sizes")


def make_sample(whole: Subject, hit_ratio: float | None) -> Subject:
    """`whole` itself if it is short. `hit_ratio` is the whole log's, if that is known."""
    stage = whole.stage
    wanted = min(math.ceil(SAMPLED_REQUESTS / stage.cell_shares.max()), _MOST_REQUESTS)
    # The warm-up is sampled too, and counts for nothing.
    drawn = whole.visits.draw(wanted * stage.requests.count // whole.counted_requests)
    if drawn.is_whole:
        return whole
    changes: dict[str, Any] = {f"catalog.{key}": None for key in _KEYS_OF_THE_WHOLE}
    changes |= {
        "workload.requests": None,
        f"{stage.name}.requests": None,
        f"{stage.name}.users": None,
        "workload.warmup": int(np.count_nonzero(drawn.rows < stage.requests.warmup)),
    }
    table = _requests(whole.job.scenario, drawn.rows)
    files = len(table["file"].unique())
    inputs = replace(whole.inputs.again({"workload.from": table}), folder=None)
    sample = replace(whole, inputs=inputs)
    scale = files / stage.catalog.files
    sample = sample.changed(changes | _caches(whole, scale, files))
    if hit_ratio is not None:
        sample = sample.changed(_caches(whole, _matching_scale(whole, sample, hit_ratio), files))
    return sample


def _requests(scenario: Scenario, rows: Ints) -> pa.Table:
    trace = scenario.trace
    catalog = scenario.catalog
    assert trace is not None
    files = trace.files[rows]
    columns = {"file": pa.array([catalog.id(file) for file in files.tolist()])}
    if trace.times is not None:
        columns["time"] = pa.array(trace.times[rows], pa.timestamp("ns"))
    if trace.users is not None:
        users = (trace.users[rows] % scenario.topology.users).tolist()
        columns["user"] = pa.array([scenario.topology.user_id(user) for user in users])
    if catalog.lengths is not None:
        columns["size"] = pa.array(catalog.lengths[files].astype(np.float64))
    if trace.lengths is not None and trace.bodiless is not None:
        columns[SENT] = pa.array(trace.lengths[rows].astype(np.float64))
        columns[BODILESS] = pa.array(trace.bodiless[rows].astype(np.int8))
    if trace.locations is not None:
        columns |= location_columns(trace.locations, rows)
    return pa.table(columns)


def _scaled(capacities: Ints, scale: float) -> Ints:
    scaled: Ints = np.ceil(capacities * scale).astype(np.int64)
    return scaled


def _caches(whole: Subject, scale: float, files: int) -> dict[str, Any]:
    """The keys that shrink every cache by `scale`, for a sample with so many files."""

    def written(capacity: int, in_bytes: bool) -> int | str:
        return f"{capacity} B" if in_bytes else min(capacity, files)

    stage = whole.stage
    in_bytes = stage.topology.cache_bytes is not None
    cells = [written(each, in_bytes) for each in _scaled(stage.capacities, scale).tolist()]
    keys = {"cells.cache": cells if len(set(cells)) > 1 else cells[0]}
    if stage.parent is not None:
        parent = math.ceil(stage.parent.capacity * scale)
        in_bytes = isinstance(stage.settings.parent_cache, str)
        keys[f"{stage.name}.parent_cache"] = written(parent, in_bytes)
    return keys


def _matching_scale(whole: Subject, sample: Subject, hit_ratio: float) -> float:
    """The scale of the caches at which the sample hits about as often as the whole log.

    What hidden hits cost depends on that most.
    """
    capacities = whole.stage.capacities
    if len(capacities) != sample.stage.topology.cells:  # the sample misses some of the log's places
        capacities = np.full(sample.stage.topology.cells, capacities.max())

    def distance(scale: float) -> float:
        hits = count_hits(sample.stage, _scaled(capacities, scale))
        return round(abs(hits.get("hit_ratio", 0) - hit_ratio), 2)

    least = sample.stage.requests.count / whole.stage.requests.count
    return float(min(np.geomspace(least, 1, _SCALINGS), key=distance))
