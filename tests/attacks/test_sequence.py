"""The `sequence` attack, on frames."""

from collections import defaultdict

import numpy as np
import pytest

import edgeemu
from edgeemu.attacks.sequence.scorer import SequenceScorer
from edgeemu.errors import InputError
from edgeemu.experiments import replay
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run import measure
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.source import find

BOTH = {"alone": {"attack": "fingerprint"}, "eve": {"attack": "sequence"}}
STAGES = {"replacement": {}, "probabilistic": {"policy": "rda"}, "leasing": {"capacity": 20_000}}
PAGES = 8
SHORT_VIDEO = {"workload.requests": 1200, "catalog.files": 240}


def of_log(path, stage="replacement", **settings):
    return {
        "catalog": {"lengths": "real", "payload": "16 B"},
        "cells": {"count": 1, "cache": 4},
        "workload": {"from": str(path)},
        stage: STAGES[stage] | settings,
        "adversary": BOTH,
    }


def write_log(folder, rows, header="time,user,file,size"):
    path = folder / "log.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def pages_and_images(users=160):
    """Pages have one size, and each is followed by an image of its own size."""
    rows = []
    for user in range(users):
        page = user // 2 % PAGES
        rows.append((10 * user, f"u{user}", f"page{page}", 1000))
        rows.append((10 * user + 1, f"u{user}", f"image{page}", 2000 + page))
    return rows


def figure(result, metric="error", adversary="eve"):
    return result["attacks"][adversary]["metrics"][metric]


@pytest.mark.parametrize("stage", STAGES)
def test_an_image_names_its_page(tmp_path, stage):
    result = measure(of_log(write_log(tmp_path, pages_and_images()), stage))
    assert figure(result, adversary="alone")["measured"] == pytest.approx((1 - 1 / PAGES) / 2)
    assert figure(result)["measured"] == 0
    assert figure(result, "prior_error")["measured"] == pytest.approx(1 - 1 / PAGES)
    assert result["attacks"]["eve"]["verdict"] is None
    assert "half of the users" in result["attacks"]["eve"]["granted"]


def test_logged_lengths_are_learned_only_from_the_other_half(tmp_path):
    """A page has another length for each user. Only its image can name it."""
    draws = np.random.default_rng(0)
    rows = [
        (time, user, file, draws.integers(10**4, 10**7) if size == 1000 else size, 200)
        for time, user, file, size in pages_and_images()
    ]
    pages = [row for row in rows if row[2].startswith("page")]
    errors = []
    for kept in (rows, pages):
        scenario = of_log(write_log(tmp_path, kept, "time,user,file,size,status"))
        errors.append(figure(measure(scenario, {"catalog.lengths": "logged"}))["measured"])
    assert errors[0] < 0.05
    # One reply of each page has its usual size, which is granted.
    by_chance = (1 - 1 / PAGES) * (1 - PAGES / len(pages))
    assert errors[1] == pytest.approx(by_chance, abs=4 * 0.4 / len(pages) ** 0.5)


def test_with_one_length_it_does_as_it_would_blind(tmp_path):
    result = measure(of_log(write_log(tmp_path, pages_and_images()), padding="largest"))
    assert figure(result) == figure(result, "prior_error")
    assert figure(result)["measured"] == pytest.approx(1 - 1 / PAGES)


def test_independent_requests_give_it_no_edge(tmp_path):
    draws = np.random.default_rng(1)
    count = 4000
    files = draws.zipf(1.3, count) % 24
    rows = [(n, f"u{n % 200}", f"f{file}", 100 + file % 4) for n, file in enumerate(files)]
    result = measure(of_log(write_log(tmp_path, rows)))
    alone = figure(result, adversary="alone")["measured"]
    assert alone <= figure(result)["measured"] <= alone + 4 * 0.5 / count**0.5


def test_a_halfs_secrets_do_not_reach_its_own_attacker(tmp_path, monkeypatch):
    answers = []
    score = SequenceScorer.score

    def record(self, answer):
        answers.append(np.array(self.stage.catalog.ids)[answer.fields["file"]].reshape(-1, 2))
        score(self, answer)

    monkeypatch.setattr(SequenceScorer, "score", record)
    rows = pages_and_images()
    # Pages are equally long, so the odd users' view is the same if each takes the next page.
    changed = [
        (time, user, f"page{(int(file[4:]) + 1) % PAGES}", size)
        if int(user[1:]) % 2 and size == 1000
        else (time, user, file, size)
        for time, user, file, size in rows
    ]
    errors = [
        figure(measure(of_log(write_log(tmp_path, each))))["measured"] for each in (rows, changed)
    ]
    before, after = answers
    assert (before[1::2] == after[1::2]).all()
    assert (before[0::2, 0] != after[0::2, 0]).all()
    assert errors == [0, 0.5]


def test_users_are_the_units_of_the_interval(tmp_path):
    """Repeating each user's visit adds replies, and no evidence."""
    once = pages_and_images(40)
    often = [(time + 10_000 * day, *rest) for day in range(5) for time, *rest in once]
    few, many = (
        figure(measure(of_log(write_log(tmp_path, rows), padding="largest")))
        for rows in (once, often)
    )
    assert many["high"] - many["low"] > 0.9 * (few["high"] - few["low"])


def test_replay_and_other_hosts_give_the_live_figures_under_loss(tmp_path):
    changes = SHORT_VIDEO | {"links.access.loss": 0.02, "users.count": 50}
    run = edgeemu.run("video", set=changes, inline=True, out=tmp_path / "run")
    assert replay.attack(run.path) == run.result["attacks"]
    assert measure("video", changes, 3)["attacks"] == run.result["attacks"]
    assert figure(run.result, "item_error", "follower")["predicted"] is None


@pytest.mark.parametrize(
    ("parts", "changes"),
    [
        (3, {"catalog.files": 120, "workload.requests": 3600, "workload.visit.parts": 3}),
        pytest.param(12, {}, marks=pytest.mark.full),
    ],
)
def test_item_error_follows_from_the_items_padded_sequences(tmp_path, parts, changes):
    run = edgeemu.run("video", set=changes, inline=True, out=tmp_path / "run")
    stage = stage_of("video", changes)
    sizes = stage.catalog.lengths.reshape(-1, parts).tolist()
    weights = np.arange(1, len(sizes) + 1) ** -0.8
    likeliest = defaultdict(float)
    for item, share in zip(sizes, weights / weights.sum(), strict=True):
        padded = tuple((size - 1).bit_length() for size in item)
        likeliest[padded] = max(likeliest[padded], share)
    expected = 1 - sum(likeliest.values())
    found = figure(run.result, "item_error", "follower")
    visits = stage.requests.count / parts
    assert found["predicted"] == pytest.approx(expected, abs=1e-9)
    spread = (expected * (1 - expected) / visits) ** 0.5
    assert found["measured"] == pytest.approx(expected, abs=4 * spread + 2 / visits)
    assert figure(run.result, adversary="eavesdropper")["measured"] > expected + 0.2


def stage_of(name, changes):
    job, _ = prepare_job(find(name).changed(changes), Registry(()))
    return job.stages[0]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"adversary.eve.taps": ["backhaul"]}, "does not show whose reply"),
        ({"adversary.eve.sees": "sizes"}, 'Set it to "headers"'),
        ({"replacement.users": 10}, "160 users are merged into 10"),
    ],
)
def test_it_refuses_a_view_with_no_visits(tmp_path, changes, said):
    with pytest.raises(InputError, match=said):
        measure(of_log(write_log(tmp_path, pages_and_images())), changes)


def test_it_refuses_a_log_with_no_users(tmp_path):
    rows = [(time, file, size) for time, _, file, size in pages_and_images()]
    with pytest.raises(InputError, match=r"workload\.columns\.user"):
        measure(of_log(write_log(tmp_path, rows, "time,file,size")))


def test_it_refuses_a_stage_of_equal_files():
    with pytest.raises(InputError, match="carries real lengths"):
        measure({"coded": {}, "adversary": {"eve": {"attack": "sequence"}}})


def test_users_with_no_memory_leave_it_inconclusive():
    result = measure("video", SHORT_VIDEO | {"workload.visit": None})
    assert result["attacks"]["follower"]["verdict"] == "inconclusive"
    assert "workload.visit" in result["attacks"]["follower"]["reason"]


def test_one_users_link_leaves_it_nobody_to_learn_from(tmp_path):
    scenario = of_log(write_log(tmp_path, pages_and_images(4)))
    result = measure(scenario, {"adversary.eve.taps": ["cell-0:user-0"]})
    assert result["attacks"]["eve"]["verdict"] == "inconclusive"
    assert figure(result)["measured"] is None


def test_one_cell_as_the_tap_has_users_in_both_halves(tmp_path):
    """Users are dealt to the four cells in turn, so those of cell 0 all have even numbers."""
    changes = SHORT_VIDEO | {"adversary": {"eve": {"attack": "sequence", "taps": ["cell-0"]}}}
    run = edgeemu.run("video", set=changes, inline=True, out=tmp_path / "run")
    assert figure(run.result)["measured"] == 0
    assert replay.attack(run.path) == run.result["attacks"]


WALKING = {
    "cells": {"grid": {"spacing": "100 m", "radius": "300 m"}, "range": "40 m", "cache": "9 MB"},
    "users": {"count": 300, "disc": "300 m", "speed": "10 m/s"},
}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"users.count": 10, "workload.rate": 10}, "overlap another"),
        ({"workload.visit.gap": "31 min"}, "cut at a pause"),
        ({"workload.visit.gap": "100 ms", "links.access.jitter": "500 ms"}, "out of turn"),
        (WALKING, "the tap missed"),
    ],
)
def test_visits_that_it_cannot_follow_are_no_sign_of_safety(changes, said):
    """Undisturbed, these titles are all named."""
    small = {"workload.requests": 360, "adversary": {"eve": {"attack": "sequence"}}}
    result = measure("video", SHORT_VIDEO | small | changes)
    assert result["attacks"]["eve"]["verdict"] == "inconclusive"
    assert said in result["attacks"]["eve"]["reason"]
    assert figure(result, "item_error")["predicted"] is None


def albums(user=lambda visit, part: visit, gap=1, padded_alike=False):
    """120 visits to 20 albums of five files. The first two files' sizes name the album."""
    rows = []
    for visit, album in enumerate(np.random.default_rng(2).integers(20, size=120).tolist()):
        sizes = [100] * 5 if padded_alike else [100 + album % 5, 100 + album // 5, 100, 100, 100]
        for part, size in enumerate(sizes):
            time = 10_000 * visit + gap * part
            rows.append((time, f"u{user(visit, part)}", f"a{album}-{part}", size))
    return rows


@pytest.mark.parametrize(
    ("rows", "changes", "said"),
    [
        (albums(gap=1900), {}, "alone in their visit"),
        (albums(lambda visit, part: 5 * visit + part), {}, "alone in their visit"),
        (albums(lambda visit, part: int(visit == 7)), {}, "no user in the other half"),
        (albums(lambda visit, part: visit % 2, padded_alike=True), {}, "so few users"),
        (albums(gap=0), {"links.access.jitter": "2 s"}, "out of turn"),
        (albums(), {"workload.rate": 0.0002}, "by made-up times"),
    ],
)
def test_a_log_that_it_cannot_follow_is_no_sign_of_safety(tmp_path, rows, changes, said):
    entry = measure(of_log(write_log(tmp_path, rows)), changes)["attacks"]["eve"]
    assert entry["verdict"] == "inconclusive"
    assert said in entry["reason"]


@pytest.mark.parametrize("padded_alike", [False, True])
def test_a_log_that_it_can_follow_leaves_no_doubt_whatever_the_error(tmp_path, padded_alike):
    result = measure(of_log(write_log(tmp_path, albums(padded_alike=padded_alike))))
    assert result["attacks"]["eve"]["verdict"] is None
    assert figure(result)["measured"] == pytest.approx(0.95 * padded_alike, abs=0.1)


@pytest.mark.full
@pytest.mark.parametrize(
    ("padding", "named"),
    [("none", 0.96), ("padme", 0.83), ("power-of-two", 0.56), ("block", 0.32), ("largest", 0.12)],
)
def test_it_reaches_the_reference_on_a_real_log(shared, padding, named):
    scenario = of_log(shared / "data" / "nasa-1995.tsv.xz", padding=padding)
    result = measure(scenario, {"workload.keep": [200]})
    assert 1 - figure(result)["measured"] >= named - 0.02
    assert result["attacks"]["eve"]["verdict"] is None
