"""Which frames a user asks for: the filters of `edgeemu trace`, checked against the run."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.engine import index, name
from edgeemu.engine.addresses import group_of, link_directions, split_link
from edgeemu.engine.links import LINK_CLASSES, NEVER, link_class
from edgeemu.errors import InputError, nearest
from edgeemu.maths import Bools
from edgeemu.scenario.schema.units import parse_quantity
from edgeemu.trace.query.causes import causes, effects, orders
from edgeemu.trace.query.conditions import Condition
from edgeemu.trace.query.node_lookup import find_node
from edgeemu.trace.store.folder import GRAPH_EDGES, Part, RunFolder, reading

Names = str | Sequence[str] | None
Time = str | int | None
"""A quantity such as "5 ms", or nanoseconds."""


@dataclass(frozen=True)
class Filters:
    """A frame must pass every filter that is given, and match any one of a filter's values."""

    nodes: tuple[int, ...] = ()
    classes: tuple[str, ...] = ()
    pairs: tuple[tuple[int, int], ...] = ()
    """Single links, as sender and receiver. With `classes` they make one filter."""
    types: tuple[str, ...] = ()
    stages: tuple[str, ...] = ()
    since: int = 0
    until: int = NEVER
    dropped: bool = False
    follow: int | None = None
    adversary: str | None = None
    limit: int | None = None
    frames: tuple[int, ...] | None = None
    """The orders of one frame's causes or effects."""
    where: tuple[Condition, ...] = ()
    """A `Selection` tests these last, since it must decode each frame."""

    @property
    def fits_only_frames(self) -> bool:
        """Whether some filter asks what no fact has."""
        return bool(self.classes or self.pairs or self.dropped or self.frames is not None)

    def may_match(self, part: Part) -> bool:
        """False if a part's name or footer rules out all of its frames."""
        sent = part.spans["sent"]
        if sent is None or (self.stages and part.stage not in self.stages):
            return False
        first, last = sent
        if last < self.since or first >= self.until:
            return False
        if self.follow is None:
            return True
        requests = part.spans["request"]
        return requests is not None and requests[0] <= self.follow <= requests[1]

    def needs(self, part: Part) -> list[str]:
        """The columns that `mask` reads."""
        first, last = part.spans["sent"] or (0, 0)
        keys = []
        if self.nodes or self.pairs:
            keys += ["sender", "receiver"]
        if self.classes:
            keys.append("link")
        if self.types:
            keys.append("type")
        if first < self.since or last >= self.until:
            keys.append("sent")
        if self.dropped:
            keys += ["dropped", "missed"]
        if self.follow is not None:
            keys.append("request")
        if self.frames is not None:
            keys += ["sender", "id"]
        return list(dict.fromkeys(keys))

    def mask(self, columns: Mapping[str, pa.Array], rows: int) -> Bools:
        """Which rows pass."""
        keep = np.ones(rows, bool)
        if self.nodes:
            keep &= _sent_by(columns, self.nodes) | _sent_to(columns, self.nodes)
        if self.classes or self.pairs:
            keep &= self._on_links(columns, rows)
        if self.types:
            keep &= among(columns["type"], self.types)
        if "sent" in columns:
            sent = columns["sent"].to_numpy()
            keep &= (sent >= self.since) & (sent < self.until)
        if self.dropped:
            keep &= self._lost(columns)
        if self.follow is not None:
            keep &= columns["request"].fill_null(-1).to_numpy() == self.follow
        if self.frames is not None:
            keep &= np.isin(orders(columns["sender"], columns["id"]), self.frames)
        return keep

    def _on_links(self, columns: Mapping[str, pa.Array], rows: int) -> Bools:
        found = np.zeros(rows, bool)
        if self.classes:
            found |= among(columns["link"], self.classes)
        for sender, receiver in self.pairs:
            found |= _sent_by(columns, [sender]) & _sent_to(columns, [receiver])
        return found

    def _lost(self, columns: Mapping[str, pa.Array]) -> Bools:
        """A broadcast counts as lost if a member missed it: one of `nodes`, unless they sent it."""
        lost: Bools = columns["dropped"].to_numpy(zero_copy_only=False, writable=True)
        missed = columns["missed"]
        rows = pc.list_parent_indices(missed).to_numpy()
        if self.nodes:
            names = [name(node) for node in self.nodes]
            missed_by_them = pc.is_in(missed.flatten(), pa.array(names)).to_numpy(
                zero_copy_only=False
            )
            at_an_end = _sent_by(columns, self.nodes) | among(columns["receiver"], names)
            rows = rows[missed_by_them | at_an_end[rows]]
        lost[rows] = True
        return lost


def among(column: pa.Array, names: Iterable[str]) -> Bools:
    """Which rows of a dictionary array hold one of these names."""
    wanted = pc.is_in(column.dictionary, pa.array(list(names), pa.string()))
    return np.asarray(wanted.to_numpy(zero_copy_only=False).take(column.indices.to_numpy()))


def _sent_by(columns: Mapping[str, pa.Array], nodes: Iterable[int]) -> Bools:
    return among(columns["sender"], map(name, nodes))


def _sent_to(columns: Mapping[str, pa.Array], nodes: Collection[int]) -> Bools:
    groups = [group_of(node) for node in nodes]
    return among(columns["receiver"], map(name, [*nodes, *groups]))


def read_filters(
    run: RunFolder,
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
    facts: bool = False,
) -> Filters:
    """Checks what a user asked for. An unknown name gets the nearest valid ones.

    With `facts`, a type may also be that of a fact.
    """
    stages = _listed(stage)
    links = _listed(link)
    for each in stages:
        _check_known(each, run.outline.stages, "--stage", "stage")
    if adversary is not None:
        _check_known(adversary, run.adversaries, "--as", "adversary")
    conditions = tuple(map(Condition.read, _listed(where)))
    request, frames = _followed(run, follow, why)
    _check_count(limit, "--limit")
    start = _nanoseconds(since, "--since", 0)
    stop = _nanoseconds(until, "--until", NEVER)
    if start > stop:
        raise InputError(f"--since {since} is later than --until {until}. Swap them.")
    single_links = [each for each in links if each not in LINK_CLASSES]
    return Filters(
        nodes=tuple(find_node(run, each, "--node") for each in _listed(node)),
        classes=tuple(each for each in links if each in LINK_CLASSES),
        pairs=tuple(pair for each in single_links for pair in _pairs(run, each)),
        types=tuple(_checked_types(run, _listed(type), facts)),
        stages=tuple(stages),
        since=start,
        until=stop,
        dropped=dropped,
        follow=request,
        adversary=adversary,
        limit=limit,
        frames=frames,
        where=conditions,
    )


def _followed(
    run: RunFolder, follow: int | str | None, why: str | None
) -> tuple[int | None, tuple[int, ...] | None]:
    """The request to follow, or else the frames that lead to or from one frame."""
    if why is not None and follow is not None:
        raise InputError("--why looks back, and --follow ahead. Give one of them.")
    if why is not None:
        return None, tuple(causes(run, why))
    if isinstance(follow, str):
        try:
            follow = int(follow)
        except ValueError:
            return None, tuple(effects(run, str(follow)))
    _check_count(follow, "--follow")
    return follow, None


def _listed(names: Names) -> list[str]:
    if names is None:
        return []
    if isinstance(names, list | tuple | set):
        return [str(each) for each in names]
    return [str(names)]


def _check_count(count: int | None, flag: str) -> None:
    if count is None:
        return
    if not isinstance(count, int | np.integer) or not 0 <= count < NEVER:
        raise InputError(f"{flag} {count}: give a whole number, from 0.")


def _check_known(given: str, valid: Collection[str], flag: str, noun: str) -> None:
    if given not in valid:
        raise InputError(f"{flag}: this run has no {noun} {given!r}. {nearest(str(given), valid)}")


def _nanoseconds(given: Time, flag: str, default: int) -> int:
    if given is None:
        return default
    value: float | None
    if isinstance(given, int | np.integer) or given == "0":
        value = int(given)
    else:
        value = parse_quantity(given, "time")
    if value is None or value < 0:
        raise InputError(f"{flag} {given}: give a time from 0 with its unit, such as 5ms or 1.5s.")
    return min(int(value), NEVER)


def _checked_types(run: RunFolder, wanted: list[str], facts: bool) -> list[str]:
    seen = set(run.fact_types if facts else ())
    # Every stage's first part comes first, since most types are found there.
    firsts = {part.stage: part for part in reversed(run.trace)}
    for part in [*firsts.values(), *run.trace]:
        if seen.issuperset(wanted):
            break
        seen.update(part.read(["type"])["type"].dictionary.to_pylist())
    for each in wanted:
        if each not in seen and each in run.fact_types:
            raise InputError(f"--type: {each} is a fact, not a message. Add --facts.")
        _check_known(
            each, sorted(seen), "--type", "message or fact" if facts else "message of type"
        )
    return wanted


def _pairs(run: RunFolder, text: str) -> list[tuple[int, int]]:
    ends = split_link(text)
    if len(ends) != 2:
        raise InputError(
            f"--link: there is no link {text!r}. {nearest(text, LINK_CLASSES)} "
            "A single link is written bs:cell-0."
        )
    one, other = (find_node(run, end, "--link") for end in ends)
    if one == other or not _may_be_linked(run, one, other):
        raise InputError(f"--link: no link joins {name(one)} and {name(other)}. Name neighbours.")
    return link_directions(text, one, other)


def _may_be_linked(run: RunFolder, one: int, other: int) -> bool:
    """Two cells are linked only by an edge of the run's graph."""
    kind = link_class(one, other)
    if kind is None or kind != "transit":
        return kind is not None
    if not (run.path / GRAPH_EDGES).exists():
        return False
    edges = run.table(GRAPH_EDGES)
    with reading(run.path / GRAPH_EDGES):
        ends = zip(edges["from"].to_pylist(), edges["to"].to_pylist(), strict=True)
    return {index(one), index(other)} in map(set, ends)
