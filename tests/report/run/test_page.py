"""The report, driven in headless Chromium."""

import re
import shlex

import msgpack
import pytest

import edgeemu
from edgeemu.extend import node_name, owner
from edgeemu.scenario.bundled import topologies
from tests.trace import runs

SHOWN = ".panel > [data-view]:visible"


@pytest.fixture(scope="module")
def report(run):
    return run.report()


def stage(page, name):
    return page.locator(".stage", has=page.get_by_role("heading", name=name, exact=True))


def listed(message):
    """The names and values that an opened message shows."""
    terms = [message.locator(f"{tag}:visible").all_inner_texts() for tag in ("dt", "dd")]
    return dict(zip(*terms, strict=True))


def test_verdicts_come_first_with_their_sentences(run, report, visit):
    page = visit(report)
    assert page.locator("h2").first.inner_text() == "Verdicts"
    badges = page.locator(".badge").all_text_contents()
    assert badges == ["broken"] * 3 + [run.result["attacks"]["paper"]["verdict"]]
    paper = run.result["attacks"]["paper"]
    saw = f"the time, direction and length of {paper['frames']} frames going down on backhaul links"
    assert f"It saw {saw}, during delivery. {paper['learned']}" in page.inner_text("#verdicts")
    assert page.locator(".broken .repair").count() == 3


def test_measured_stands_beside_predicted(run, report, visit):
    hits = run.result["stages"]["probabilistic"]["metrics"]["hit_ratio"]
    row = visit(report).locator(".metrics tr", has_text="hit_ratio")
    text = " ".join(row.locator("td").all_inner_texts())
    assert "of requests" in text
    shown = dict(zip(hits, map(float, re.findall(r"[\d.]+", text)), strict=True))
    assert shown == pytest.approx(hits, rel=0.006)


def test_a_click_shows_the_fields_of_a_real_frame(run, report, visit):
    message = stage(visit(report), "probabilistic").locator(".message:visible", has_text="Fetch")
    assert listed(message.first) == {}
    message.first.locator("summary").click()
    shown = listed(message.first)
    sent = int(shown["sent"].removesuffix(" ms").replace(".", ""))
    (frame,) = run.trace(type="Fetch", node=shown["sender"], since=sent, until=sent + 1).to_pylist()
    fields = {key: str(value) for key, value in msgpack.unpackb(frame["payload"]).items()}
    ticket = int(fields["ticket"])
    fields["ticket"] = f"{node_name(owner(ticket))}#{ticket % 2**32}"
    assert fields.items() <= shown.items()


def test_the_diagram_shows_every_type_and_a_loss(run, report, visit):
    page = visit(report)
    for name in run.result["stages"]:
        titles = stage(page, name).locator(".label b:visible").all_inner_texts()
        assert set(titles) == set(run.trace(stage=name)["type"].to_pylist())
    assert stage(page, "probabilistic").locator(".lost:visible").count() > 0


def test_the_switch_shows_only_what_an_adversary_sees(run, report, visit):
    panel = stage(visit(report), "probabilistic")
    everything = panel.locator(".message:visible").count()
    panel.get_by_label("as seen by paper").check()
    seen = panel.locator(".message:visible")
    assert 0 < seen.count() < everything
    seen.first.locator("summary").click()
    assert set(listed(seen.first)) == {"direction", "sent", "length"}
    assert not any(word in panel.locator(SHOWN).inner_html() for word in ("cell-", "Chunks"))
    times = {f"{sent / 1e6:,.3f}" for sent in run.trace(adversary="paper")["sent"].to_pylist()}
    assert set(seen.locator(".time").all_inner_texts()) <= times
    panel.get_by_label("as seen by headers").check()
    assert set(panel.locator(".label b:visible").all_inner_texts()) == {"Request"}
    assert panel.locator(f"{SHOWN} .fields").count() == 0
    panel.get_by_label("the trace").check()
    assert panel.locator(".message:visible").count() == everything


def test_the_map_marks_the_links_of_the_chosen_adversary(report, visit):
    network = visit(report).locator("#network")

    def marked():
        halos = network.locator(".schematic .tapped:not(.off)").all()
        return [(h.get_attribute("class"), h.get_attribute("d").count("M")) for h in halos]

    assert len(marked()) == 3
    network.get_by_label("paper").check()
    assert marked() == [("tapped backhaul", 3)]
    network.get_by_label(runs.HOSTILE).check()
    assert marked() == [("tapped backhaul", 1)]
    assert network.locator(".ground .ranges circle").count() == 3


def test_users_text_stays_text_and_every_picture_loads(report, visit):
    page = visit(report)
    assert page.locator("script").count() == 1
    assert runs.HOSTILE in page.locator(".verdict h3").all_inner_texts()
    assert "<script>alert(1)</script>[bold]\\x1b[31m" in page.inner_text("#metrics")
    widths = page.locator("img").evaluate_all("images => images.map(each => each.naturalWidth)")
    assert len(widths) == 2
    assert all(widths)


def test_nothing_sticks_out_on_a_phone(report, visit):
    assert visit(report, 360).evaluate("document.documentElement.scrollWidth") == 360


def test_the_command_repeats_the_run(run, report, visit, cli, tmp_path):
    page = visit(report)
    assert page.text_content(".scenario") == (run.path / "scenario.toml").read_text()
    _, *arguments = shlex.split(page.inner_text(".command"))
    cli(*arguments, "--out", tmp_path / "again", cwd=runs.PLUGIN.parent)
    assert edgeemu.open(tmp_path / "again").result["digest"] == page.inner_text(".digest")


@pytest.mark.parametrize("parts", [0, 3])
def test_an_unfinished_run_gets_a_report_that_says_so(run, visit, tmp_path, parts):
    page = visit(edgeemu.open(runs.unfinished(run, tmp_path / "early", parts=parts)).report())
    assert "its status is interrupted" in page.inner_text(".notice")
    assert page.locator(".stage").count() == (2 if parts else 0)


@pytest.mark.full
@pytest.mark.parametrize("topology", sorted(topologies()))
def test_every_bundled_topology_gets_a_sound_page(topology, visit, tmp_path):
    run = edgeemu.run(topology, out=tmp_path / "run", inline=True)
    page = visit(run.report(), 360)
    for name in run.result["stages"]:
        assert stage(page, name).locator("img").count() > 0
        assert stage(page, name).locator(".message:visible").count() > 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
