from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgeemu
from edgeemu import InputError
from edgeemu.trace.query.filters import read_filters
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.columns import TRACE_SCHEMA
from edgeemu.trace.store.folder import RunFolder
from tests.trace import runs

NODES = ["provider", "bs", "cell-0", "cell-1", "cell-2", "user-0", "user-7"]
WAYS = {"up": 1, "across": 0, "down": -1}


@pytest.fixture(scope="module")
def everything(run):
    return runs.frames(run)


def select(run, **filters):
    folder = RunFolder(run.path)
    return Selection(folder, read_filters(folder, **filters))


def reaches(frame, node):
    return frame["receiver"] in (node, node.partition("-")[0] + "s")


def passes(frame, node, link, type, stage, since, until, dropped, follow):
    def on(text):
        if ":" in text:
            return on(text.replace(":", ">")) or on(">".join(text.split(":")[::-1]))
        sender, _, receiver = text.partition(">")
        return frame["link"] == text or (frame["sender"] == sender and reaches(frame, receiver))

    missed = [each for each in frame["missed"] if not node or {each, frame["sender"]} & set(node)]
    return all(
        [
            not node or any(frame["sender"] == each or reaches(frame, each) for each in node),
            not link or any(map(on, link)),
            not type or frame["type"] in type,
            not stage or frame["stage"] in stage,
            (since or 0) <= frame["sent"] < (10**18 if until is None else until),
            not dropped or frame["dropped"] or missed,
            follow is None or frame["request"] == follow,
        ]
    )


def test_the_run_has_what_these_tests_rely_on(run, everything):
    assert run.result["parts"] > 5
    assert any(frame["dropped"] for frame in everything)
    assert any(frame["missed"] for frame in everything)


def test_with_no_filter_it_is_the_whole_trace(run, everything):
    table = run.trace()
    assert table.schema == TRACE_SCHEMA
    assert table.to_pylist() == everything


@given(data=st.data())
def test_filters_agree_with_brute_force(run, everything, data):
    def some(*names):
        return data.draw(st.just([]) | st.lists(st.sampled_from(names), max_size=3))

    times = st.sampled_from([frame["sent"] for frame in everything])
    since, until = sorted(data.draw(st.tuples(times, times)))
    filters = {
        "node": some(*NODES),
        "link": some("access", "backhaul", "d2d", "bs:cell-1", "bs>cell-2", "cell-0>bs"),
        "type": some("Fetch", "Reply", "Blob", "=1+1"),
        "stage": some("chatter", "probabilistic"),
        "since": data.draw(st.sampled_from([None, since])),
        "until": data.draw(st.sampled_from([None, until])),
        "dropped": data.draw(st.booleans()),
        "follow": data.draw(st.none() | st.integers(0, 130)),
    }
    # All at once would seldom match a frame.
    kept = data.draw(st.sets(st.sampled_from(sorted(filters)), min_size=1, max_size=4))
    filters = {key: value if key in kept else None for key, value in filters.items()}
    limit = data.draw(st.none() | st.integers(0, 200))
    expected = [frame for frame in everything if passes(frame, **filters)]
    assert run.trace(**filters, limit=limit).to_pylist() == expected[:limit]
    assert select(run, **filters, limit=limit).count() == len(expected)


def test_a_broadcast_is_lost_only_for_the_nodes_that_missed_it(run, everything):
    lost = [frame for frame in everything if frame["missed"]]
    for node in ("cell-0", "cell-1", "bs"):
        expected = [frame for frame in lost if node in (frame["sender"], *frame["missed"])]
        assert run.trace(node=node, dropped=True, type="=1+1").to_pylist() == expected
    assert 0 < sum("cell-1" in frame["missed"] for frame in lost) < len(lost)


def test_every_request_can_be_followed_across_parts(run, everything):
    for request in range(0, 120, 7):
        caused = run.trace(follow=request).to_pylist()
        assert caused == [frame for frame in everything if frame["request"] == request]
        assert {frame["type"] for frame in caused} == {"Request", "Fetch", "Chunks", "Reply"}


def test_times_take_units(run):
    assert run.trace(since="50ms", until="0.1 s") == run.trace(since=50_000_000, until=10**8)


def test_a_node_can_be_named_by_its_own_id(run):
    for number, site in enumerate(runs.SITES):
        assert run.trace(node=site) == run.trace(node=f"cell-{number}")


@pytest.mark.parametrize(
    ("adversary", "more"),
    [
        ("sizes", []),
        ("headers", ["link", "type", "sender", "receiver"]),
        (runs.HOSTILE, ["link", "type", "sender", "receiver", "payload"]),
    ],
)
def test_a_view_is_exactly_what_the_attack_was_fed(run, adversary, more):
    view = run.trace(adversary=adversary)
    shown = [
        [row["sent"], WAYS[row["direction"]], row["length"]]
        + [row[key] for key in ("sender", "receiver") if key in row]
        + ([row["payload"][:40].hex()] if "payload" in row else [])
        for row in view.to_pylist()
    ]
    assert shown == run.result["attacks"][adversary]["details"]["fed"] != []
    for filters in ({}, {"until": "1 h"}):  # one is looked up, and the other counted
        assert select(run, adversary=adversary, **filters).count() == len(shown)
    assert set(view.column_names) == {
        "sent",
        "stage",
        "phase",
        "epoch",
        "direction",
        "length",
        *more,
    }


def test_filters_narrow_a_view_without_widening_its_columns(run, everything):
    view = run.trace(adversary="paper", follow=5)
    replies = [f for f in everything if f["request"] == 5 and f["type"] == "Chunks"]
    assert view["sent"].to_pylist() == [frame["sent"] for frame in replies] != []
    assert view.schema == run.trace(adversary="paper").schema


def test_an_active_adversary_sees_its_own_nodes(tmp_path):
    changes = {"workload.requests": 400, "workload.warmup": 0}
    run = edgeemu.run("replacement", out=tmp_path / "run", inline=True, set=changes)
    view = run.trace(adversary="neighbour")
    assert len(view) == run.result["attacks"]["neighbour"]["frames"] > 0
    assert view["payload"] == run.trace(node="rogue-0")["payload"]


def test_the_summary_counts_frames_and_bytes(run, everything):
    count = Counter()
    size = Counter()
    for frame in everything:
        kind = frame["stage"], frame["link"], frame["type"]
        count[kind] += 1
        size[kind] += frame["length"]
    rows = [tuple(row.values()) for row in select(run).summary().to_pylist()]
    assert sorted(rows) == sorted((*kind, count[kind], size[kind]) for kind in count)


def test_the_summary_of_a_view_names_nothing_that_it_lacks(run):
    (row,) = select(run, adversary="paper").summary().to_pylist()
    assert list(row) == ["stage", "direction", "frames", "bytes"]
    assert row["frames"] == run.result["attacks"]["paper"]["frames"]


@pytest.mark.parametrize("status", ["running", "failed", "interrupted"])
def test_an_unfinished_run_opens(run, everything, tmp_path, status):
    early = edgeemu.open(runs.unfinished(run, tmp_path / "early", status))
    found = early.trace().to_pylist()
    assert found == everything[: len(found)] != everything
    assert early.trace(adversary=runs.HOSTILE) == run.trace(adversary=runs.HOSTILE)


@pytest.mark.parametrize(
    ("filters", "words"),
    [
        ({"node": "cel1"}, "Did you mean cell-1"),
        ({"node": "cell-3"}, "cell-0 to cell-2"),
        ({"node": "rogue-0"}, "no node 'rogue-0'"),
        ({"node": "[bolt]"}, r"Did you mean \[bold\]"),
        ({"type": "fetch"}, "Did you mean Fetch"),
        ({"stage": "chater"}, "Did you mean chatter"),
        ({"link": "backhual"}, "Did you mean backhaul"),
        ({"link": "cell-0:cell-1"}, "no link joins"),
        ({"adversary": "papers"}, "Did you mean paper"),
        ({"since": "5"}, "with its unit"),
        ({"until": "-1 s"}, "from 0"),
        ({"since": "2 s", "until": "1 s"}, "Swap them"),
        ({"limit": -1}, "whole number"),
        ({"follow": 10**30}, "whole number"),
    ],
)
def test_a_bad_filter_says_how_to_mend_it(run, filters, words):
    with pytest.raises(InputError, match=words):
        run.trace(**filters)


def test_a_run_can_be_attacked_again_from_python(run):
    assert run.attack(plugins=[runs.PLUGIN]) == run.result["attacks"]
    keys = {"taps": ["access"], "sees": "headers", "set": {"stage": "probabilistic"}}
    fresh = run.attack("recorder", **keys, plugins=[runs.PLUGIN])["recorder"]
    assert fresh["frames"] == len(run.trace(link="access"))
