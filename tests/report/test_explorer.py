"""The explorer, driven in headless Chromium."""

import base64
import gzip
import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import edgeemu
from edgeemu.report.explorer import stretch
from edgeemu.report.explorer.page import MOST_FRAMES, render
from edgeemu.trace.query.filters import read_filters
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.folder import RunFolder
from tests.trace import runs

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL_RELAY = {
    "workload.requests": 20,
    "users.count": 30,
    "users.cache": 3,
    "users.square": "200 m",
    "catalog.files": 10,
    "adversary.eve.known_files": 0,
}


def written(run, folder, most=MOST_FRAMES, **filters):
    opened = RunFolder(run.path)
    path = folder / "x.html"
    path.write_bytes(render(Selection(opened, read_filters(opened, **filters)), most))
    return path


def contents(path):
    packed = re.search('id="contents">([^<]*)<', path.read_text())[1]
    return json.loads(gzip.decompress(base64.b64decode(packed)))


def label(frame):
    return f"{frame['sender']}:{frame['id']}"


def listed(place):
    """The names and values in the first list of a part of the page."""
    terms = [place.locator("dl").first.locator(tag).all_inner_texts() for tag in ("dt", "dd")]
    return dict(zip(*terms, strict=True))


def chosen(page):
    return listed(page.locator("#details"))


@pytest.fixture
def explore(visit, tmp_path):
    def open_page(run, width=1280, **filters):
        page = visit(written(run, tmp_path, **filters), width)
        expect(page.locator("#count")).to_contain_text("frame")
        return page

    return open_page


def scheme(name, folder, changes):
    return edgeemu.run(FIXTURES / f"scenarios/{name}.toml", set=changes, inline=True, out=folder)


def test_a_reader_follows_one_request_through_relay(explore, tmp_path):
    run = scheme("relay", tmp_path / "run", SMALL_RELAY)
    frames = run.trace(follow=3).to_pylist()
    page = explore(run)
    page.get_by_label("Request").fill("3")
    assert page.locator(".row b").all_inner_texts() == [frame["type"] for frame in frames]
    ends = {frame[end] for frame in frames for end in ("sender", "receiver")}
    assert set(page.locator("#lanes span").all_inner_texts()) == ends
    page.locator(".row", has_text="LastHop").click()
    assert "Finished" in page.locator("#facts b").all_inner_texts()
    by_label = {label(frame): frame for frame in frames}
    frame = by_label[chosen(page)["frame"]]
    steps = 0
    while frame["cause_sender"]:
        page.locator("#causes button").first.click()
        assert chosen(page)["frame"] == f"{frame['cause_sender']}:{frame['cause_id']}"
        frame = by_label[chosen(page)["frame"]]
        steps += 1
    assert steps >= 2
    assert "It began with request 3." in page.inner_text("#causes")
    assert "Requested" in page.locator("#facts b").all_inner_texts()


@pytest.mark.filterwarnings("ignore:catalog.from")
def test_a_reader_follows_each_round_of_cuts_in_leasing(explore, tmp_path):
    run = scheme("leasing-reference", tmp_path / "run", {"workload.requests": 20})
    rounds = run.result["stages"]["leasing"]["metrics"]["cuts"]["measured"]
    assert rounds > 1
    page = explore(run)
    page.locator(".row", has_text="Tender").click()
    for iteration in range(1, rounds + 1):
        for kind in ("Proposal", "Cut"):
            page.locator("#effects button", has_text=kind).click()
            assert listed(page.locator("#fields"))["iteration"] == str(iteration)
        assert {"slope", "intercept"} < listed(page.locator("#fields")).keys()
    page.locator("#effects button", has_text="Contract").click()
    assert page.locator("#causes button").count() == 1 + 2 * rounds
    page.get_by_role("button", name="Only its causes and effects").click()
    assert page.locator(".row").count() == 2 + 2 * rounds


def test_a_reader_sees_why_difference_named_a_cached_file(explore, tmp_path):
    run = scheme("routing", tmp_path / "run", {"workload.requests": 20})
    where = ["node=cell-1", "guess=yes"]
    guess = next(g for g in run.guesses("eve", where=where).to_pylist() if g["file"] is not None)
    page = explore(run)
    page.get_by_label("as seen by eve").check()
    page.get_by_label("Find a guess").fill(f"cell-1 {guess['question']}")
    page.locator("#guesses").get_by_role("button", name=guess["question"], exact=True).click()
    assert page.inner_text("#reason") == guess["reason"]
    assert listed(page.locator("#guess"))["truth"] == guess["truth"]
    assert page.locator("#evidence button").count() == len(guess["frames"])
    page.locator("#evidence button").last.click()
    page.reload()  # the address alone brings back the view, the guess and the frame
    expect(page.locator(".row.evidence[aria-selected=true]")).to_contain_text("Aggregate")
    page.locator("#evidence button").first.click()
    assert listed(page.locator("#fields"))["cell"] in ("1", "cell-1")
    files = page.locator("#fields td:nth-child(2)").all_inner_texts()
    assert set(files) == {str(guess["file"])}
    page.get_by_role("button", name="Show it in the trace").click()
    assert chosen(page)["frame"] == guess["frames"][0]
    assert "Upload" in page.locator("#causes button").first.inner_text()


def test_filters_and_views_match_the_command_line(run, explore):
    page = explore(run)
    times = run.trace(stage="probabilistic")["sent"].to_pylist()
    since, until = times[len(times) // 4], times[-len(times) // 4]
    page.get_by_label("Node").fill("cell-0, cell-1")
    page.get_by_label("Stage").select_option("probabilistic")
    page.get_by_label("From (ms)").fill(str(since / 1e6))
    page.get_by_label("Before (ms)").fill(str(until / 1e6))
    asked = {"node": ["cell-0", "cell-1"], "stage": "probabilistic", "since": since, "until": until}

    def check(**more):
        count = len(run.trace(**asked, **more))
        assert count and page.inner_text("#count").startswith(f"{count:,} of")

    check()
    page.get_by_label("as seen by paper").check()
    check(adversary="paper")
    page.locator(".row").first.click()
    assert set(chosen(page)) == {"direction", "sent", "length", "during"}
    assert "cell-" not in page.inner_text("#sequence")
    page.get_by_label("the trace").check()
    page.get_by_label("Type").select_option("Fetch")
    check(type="Fetch")


def test_it_works_by_keyboard_on_a_phone_and_text_stays_text(run, explore):
    frames = run.trace().to_pylist()
    page = explore(run, 360)
    page.get_by_role("button", name="Clear filters").focus()
    for key in ("Tab", "End", "ArrowUp"):
        page.keyboard.press(key)
    assert chosen(page)["frame"] == label(frames[-2])
    assert page.url.endswith(f"#frame={label(frames[-2])}")
    expect(page.locator(".row[aria-selected=true]")).to_be_in_viewport()
    assert page.locator(".row").count() < 30 < len(frames)
    page.keyboard.press("Enter")
    expect(page.locator("#details")).to_be_focused()
    page.get_by_label(f"as seen by {runs.HOSTILE}").check()
    assert page.inner_text("#adversary h2") == runs.HOSTILE
    assert page.locator("script").count() == 2
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.go_back()
    expect(page.get_by_label("the trace")).to_be_checked()


@pytest.mark.parametrize("adversary", ["paper", "headers"])
def test_a_page_for_one_adversary_holds_only_its_view(run, explore, tmp_path, adversary):
    page = explore(run, adversary=adversary)
    held = contents(tmp_path / "x.html")
    (view,) = held.pop("views")
    assert held == {"trace": None, "fields": []}
    assert set(view) == {"name", "saw", "granted", "frames"}
    seen = run.trace(adversary=adversary).to_pylist()
    assert view["frames"] == [frame | {"label": str(at)} for at, frame in enumerate(seen)]
    page.locator(".row").first.click()
    assert chosen(page)["length"] == f"{seen[0]['length']:,} B"
    assert page.get_by_role("radio").count() == 0


def test_a_page_that_is_full_says_what_it_left_out(run, explore, tmp_path):
    notice = explore(run, most=40).inner_text("#left-out")
    assert f"40 of {run.result['messages']:,} frames" in notice and "--since" in notice
    held = contents(tmp_path / "x.html")
    assert {frame["stage"] for frame in held["trace"]} == set(run.result["stages"])
    labels = {frame["label"] for frame in held["trace"]}
    for view in held["views"]:
        assert all(labels & {*guess["frames"]} for guess in view["guesses"] if guess.get("frames"))


def test_short_stages_leave_their_room_to_long_ones():
    assert stretch.fair_shares({"a": 900, "b": 10, "c": 50}, 100) == {"a": 45, "b": 10, "c": 45}


@pytest.mark.parametrize("version", [1, 2])
def test_older_folders_explore_and_say_that_they_have_no_causes(explore, version):
    run = edgeemu.open(FIXTURES / f"format-{version}")
    page = explore(run)
    assert f"format {version}, which records no causes" in page.inner_text(".notice")
    page.locator(".row").first.click()
    assert chosen(page)["frame"] == label(run.trace(limit=1).to_pylist()[0])
    assert "records no causes" in page.inner_text("#causes")
    name, attack = next(iter(run.result["attacks"].items()))
    page.get_by_label(f"as seen by {name}", exact=True).check()
    assert page.inner_text("#count").startswith(f"{attack['frames']:,} of")


@pytest.mark.full
def test_the_report_leads_to_an_explorer(run, visit):
    report = run.report()
    link = visit(report).get_by_role("link", name="Open the explorer").get_attribute("href")
    expect(visit(report.parent / link).locator("#count")).to_contain_text(
        f"{run.result['messages']:,} frames"
    )


@pytest.mark.full
def test_the_command_writes_a_page_of_what_its_filters_choose(run, cli, tmp_path):
    cli("trace", run.path, "--type", "Fetch", "--limit", 5, "--out", tmp_path / "x.html")
    expected = map(label, run.trace(type="Fetch", limit=5).to_pylist())
    assert [frame["label"] for frame in contents(tmp_path / "x.html")["trace"]] == list(expected)


@pytest.mark.parametrize("width", [375, 1280])
def test_a_late_time_is_shown_whole(explore, tmp_path, width):
    scenario = {"stages": ["replacement"], "workload": {"requests": 5, "rate": 1e-6, "warmup": 0}}
    page = explore(edgeemu.run(scenario, inline=True, out=tmp_path / "run"), width)
    page.locator("#frames").press("End")
    time = page.locator(".time").last
    assert float(time.inner_text()) > 1e8
    assert time.evaluate("cell => cell.scrollWidth <= cell.clientWidth")
