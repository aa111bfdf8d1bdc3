import dataclasses

import numpy as np
import pyarrow.parquet as pq
import pytest

import edgeemu
from edgeemu.engine import name
from edgeemu.errors import RunError
from edgeemu.scenario.schema.tables import AdversarySettings as Access
from edgeemu.trace.store.folder import RunFolder
from edgeemu.trace.view import Viewer


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    changes = {"workload.requests": 600, "links.backhaul.loss": 0.1}
    run = edgeemu.run("probabilistic", set=changes, out=tmp_path_factory.mktemp("r"), inline=True)
    (batch,) = RunFolder(run.path).batches("probabilistic")
    return batch.frames, pq.read_table(run.path / "trace").to_pylist()


@pytest.mark.parametrize(
    ("sees", "more"),
    [
        ("sizes", set()),
        ("headers", {"sender", "receiver", "link", "type"}),
        ("payloads", {"sender", "receiver", "link", "type", "payload"}),
    ],
)
def test_a_view_holds_nothing_beyond_its_level(recorded, sees, more):
    view, _ = Viewer(Access(taps=["backhaul"], sees=sees)).cut(recorded[0])
    always = {
        "first",
        "time",
        "direction",
        "length",
        "phase",
        "epoch",
        "more",
        "published",
        "granted",
    }
    assert set(vars(view)) == always
    assert set(view.more) == more
    # A slice would keep the whole trace alive behind it.
    columns = [*vars(view).values(), *view.more.values()]
    assert all(each.base is None for each in columns if isinstance(each, np.ndarray))
    if sees != "payloads":
        with pytest.raises(RunError, match='sees = "payloads"'):
            view.payload.to_pylist()


@pytest.mark.parametrize(
    ("access", "wanted"),
    [
        (Access(taps=["access", "core"]), lambda r: r["link"] != "backhaul"),
        (Access(taps=["bs:cell-1"]), lambda r: {r["sender"], r["receiver"]} == {"bs", "cell-1"}),
        (Access(taps=["cell-1>bs"]), lambda r: (r["sender"], r["receiver"]) == ("cell-1", "bs")),
        (
            Access(taps=["backhaul"], phases=["placement"], direction="down"),
            lambda r: (r["link"], r["phase"], r["sender"]) == ("backhaul", "placement", "bs"),
        ),
        (Access(taps=["access"], direction="up"), lambda r: r["sender"].startswith("user")),
    ],
)
def test_a_view_holds_exactly_the_tapped_frames(recorded, access, wanted):
    frames, rows = recorded
    view, _ = Viewer(
        Access(access.attack, None, access.taps, "payloads", access.phases, access.direction)
    ).cut(frames)
    seen = zip(
        view.time.tolist(), map(name, view.sender.tolist()), view.payload.to_pylist(), strict=True
    )
    expected = [(row["sent"], row["sender"], row["payload"]) for row in rows if wanted(row)]
    assert expected and list(seen) == expected


def test_the_order_of_simultaneous_frames_does_not_betray_their_senders(recorded):
    frames = dataclasses.replace(recorded[0], sent=recorded[0].sent * 0)
    view, _ = Viewer(Access(taps=["backhaul"], phases=["delivery"], direction="down")).cut(frames)
    assert (np.diff(view.length[view.epoch == 0]) >= 0).all()
