"""From a log to a recommendation."""

import json
import random
from collections import Counter

import pytest

from edgeemu.errors import InputError
from edgeemu.experiments.audit import sample, subject
from edgeemu.experiments.audit.computed.sizes import WholeLog
from edgeemu.experiments.audit.defences import least_optimal
from edgeemu.experiments.audit.run import audit
from edgeemu.experiments.run import measure
from edgeemu.experiments.targets import Target
from edgeemu.report.terminal import document_text


def write_log(path, requests, sizes=True):
    draws = random.Random(1)
    size = [int(draws.lognormvariate(9, 1.5)) + 1 for _ in range(400)]
    files = [int(400 ** draws.random()) for _ in range(requests)]
    rows = [
        [n, f"u{n % 7}", f"/<b>{file}", size[file]][: 3 + sizes] for n, file in enumerate(files)
    ]
    header = ["time", "user", "url", "bytes"][: 3 + sizes]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    return [(file, size[file]) for file in files]


def success(requests, padded):
    most = {}
    for (_, size), count in Counter(requests).items():
        most[padded(size)] = max(most.get(padded(size), 0), count)
    return sum(most.values()) / len(requests)


@pytest.mark.full
def test_it_recommends_the_cheapest_defence_that_meets_the_targets(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "SAMPLED_REQUESTS", 2500)
    requests = [(file, size + 300) for file, size in write_log(tmp_path / "log.csv", 3500)]
    done = audit({"workload": tmp_path / "log.csv"}, {}, out=tmp_path / "out", inline=True)
    result = done.result
    assert result["emulated_requests"] < result["requests"] == result["logged_requests"] == 3500
    options = {option["name"]: option for option in result["options"]}

    def doubled(size):
        return 1 << (size - 1).bit_length()

    assert result["baseline"]["size_success"] == pytest.approx(success(requests, int))
    assert options["power-of-two padding"]["size_success"] == pytest.approx(
        success(requests, doubled)
    )
    extra = sum(doubled(size) for _, size in requests) / sum(size for _, size in requests) - 1
    assert options["power-of-two padding"]["extra_bytes"] == pytest.approx(extra)
    assert not any(each["passes"] for name, each in options.items() if "hidden" not in name)

    best = result["recommended"]
    assert best["extra_bytes"] == min(o["extra_bytes"] for o in options.values() if o["passes"])
    assert "fitted" in best["name"] and best["fully_tried"] and "block padding" in options
    assert "buckets = [" in (done.path / "best.toml").read_text()
    again = measure(done.path / "best.toml")["attacks"]
    prior = success(requests, lambda size: 0)
    named = 1 - again["eavesdropper"]["metrics"]["error"]["measured"]
    assert named == pytest.approx(best["size_success"])
    assert named <= prior + (1 - prior) / 10
    followed = 1 - again["sequence"]["metrics"]["error"]["measured"]
    assert followed == pytest.approx(best["sequence_success"])
    auc = again["neighbour"]["metrics"]["auc"]
    assert 0.4 <= auc["low"] < auc["high"] <= 0.6


def test_a_log_with_no_sizes_is_audited_for_timing_alone(tmp_path, cli):
    write_log(tmp_path / "log.csv", 3000, sizes=False)
    done = cli("audit", "log.csv", "--inline", "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert "timing alone" in done.stderr
    assert result["baseline"]["auc"]["low"] > 0.8
    assert [each["name"] for each in result["options"]] == ["hidden hits"]
    assert result["recommended"]["extra_latency"] > 0
    assert (tmp_path / "audits/log-1/report.html").exists()


def test_where_no_defence_meets_the_targets_it_shows_the_nearest(tmp_path):
    write_log(tmp_path / "log.csv", 1500, sizes=False)
    require = ["auc<=0.7", "latency<=0.001"]
    done = audit({"workload": tmp_path / "log.csv"}, {}, require, tmp_path / "out", inline=True)
    assert done.result["recommended"] is None
    assert "replacement.latency <= 0.001" in done.result["nearest"]["unmet"]
    assert "No defence meets the targets." in document_text(done.document)


def audit_files(tmp_path, files, changes, require=(), size=None):
    """Audits a log with one request a second, for these files."""
    header = "time,user,url" + ",bytes" * (size is not None)
    end = "" if size is None else f",{size}"
    rows = [f"{n},u{n % 7},/{file}{end}" for n, file in enumerate(files)]
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
    files = {"workload": tmp_path / "log.csv"}
    return audit(files, changes, require, tmp_path / "out", inline=True)


def test_a_cache_that_keeps_every_probe_is_not_safe(tmp_path):
    """Files come out one after another, so the probes cache them before any user does."""
    done = audit_files(tmp_path, [n // 100 for n in range(6000)], {"cells.cache": 60})
    baseline = done.result["baseline"]
    probe = baseline["attacks"]["neighbour"]
    assert probe["metrics"]["auc"]["measured"] < 0.6
    assert "understates the leak" in probe["learned"]
    assert baseline["auc"]["measured"] == 1  # with no jitter, every hit beats every miss
    assert done.result["recommended"]["name"] == "hidden hits"


def test_a_roomy_caches_leak_is_shown_where_no_target_names_it(tmp_path):
    files = [n // 100 for n in range(6000)]
    done = audit_files(tmp_path, files, {"cells.cache": 60}, ["latency<=1"])
    assert done.result["baseline"]["auc"]["measured"] == 1


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("adversary.neighbour", None),
        ("adversary.eavesdropper", None),
        ("adversary.eavesdropper.attack", "learned"),
        ("adversary.learner", {"attack": "probe"}),
    ],
)
def test_its_own_adversaries_cannot_be_replaced(tmp_path, key, value):
    with pytest.raises(InputError, match="an audit needs it"):
        audit_files(tmp_path, [n % 5 for n in range(20)], {key: value}, size=100)


def test_a_parent_must_meet_the_target_on_timing_too(tmp_path):
    write_log(tmp_path / "log.csv", 3000, sizes=False)
    changes = {"replacement.parent_cache": 150}
    done = audit({"workload": tmp_path / "log.csv"}, changes, out=tmp_path / "out", inline=True)
    assert "neighbour.parent_auc <= 0.6" in done.result["baseline"]["unmet"]
    assert "AUC at parent" in document_text(done.document)


def test_service_is_judged_without_the_probes(tmp_path):
    """A cache of one file hits on three of each four requests, and each hit saves 10 ms."""
    files = [n // 4 % 50 for n in range(2000)]
    done = audit_files(tmp_path, files, {"cells.cache": 1}, ["hits>=1500", "added_latency<=1"])
    assert done.result["recommended"]["name"] == "none"
    (hidden,) = done.result["options"]
    assert hidden["extra_latency"] == pytest.approx(0.0075, rel=0.01)


def test_extra_bytes_are_those_beyond_the_padding_of_today(tmp_path):
    changes = {"replacement.padding": "power-of-two", "catalog.header": "0 B"}
    done = audit_files(tmp_path, [n % 5 for n in range(20)], changes, size=768)
    options = {option["name"]: option["extra_bytes"] for option in done.result["options"]}
    assert options["power-of-two padding + hidden hits"] == 0
    assert options["none"] == pytest.approx(768 / 1024 - 1)
    assert not any("jammed" in warning for warning in done.result["warnings"])


def test_it_says_when_the_links_cannot_carry_the_log(tmp_path):
    done = audit_files(tmp_path, [n % 5 for n in range(100)], {}, size=10**10)
    assert any("links.access.rate" in warning for warning in done.result["warnings"])


def test_padding_is_searched_for_a_target_on_the_learner(tmp_path):
    write_log(tmp_path / "log.csv", 1500)
    cache = subject.make_subject({"workload": tmp_path / "log.csv"}, {}, tmp_path)
    exact, learned = (
        least_optimal(WholeLog(cache), [Target(f"{name}.error", ">=", 0.7)])[0]
        for name in ("eavesdropper", "learner")
    )
    assert 0.12 < exact < learned


def test_twenty_requests_are_too_few(tmp_path):
    write_log(tmp_path / "log.csv", 20)
    done = audit({"workload": tmp_path / "log.csv"}, {}, out=tmp_path / "out", inline=True)
    assert done.result["recommended"] is None
    assert "20 requests are too few to conclude" in document_text(done.document)


@pytest.mark.parametrize(
    ("changes", "require", "message"),
    [
        ({}, ["evesdropper.error>=0.9"], "Did you mean eavesdropper"),
        ({}, ["neighbour.acu<=0.6"], "Did you mean neighbour.auc"),
        ({"cells.cahce": 5}, [], "Did you mean cache"),
        ({"stages": ["coded"]}, [], "ordinary caches"),
    ],
)
def test_bad_input_leaves_nothing(tmp_path, changes, require, message):
    write_log(tmp_path / "log.csv", 20)
    with pytest.raises(InputError, match=message):
        audit({"workload": tmp_path / "log.csv"}, changes, require, tmp_path / "out", inline=True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("signed", "recommends"), [(1, False), (30, True)])
def test_tokens_in_urls_give_no_all_clear(tmp_path, signed, recommends):
    draws = random.Random(2)
    files = [draws.randrange(40) for _ in range(1200)]
    tokens = [f"?token={n}" * (n % signed == 0) for n in range(1200)]
    rows = [f"{n},/{file}.pdf{tokens[n]},{1000 + 37 * file}\n" for n, file in enumerate(files)]
    (log := tmp_path / "log.csv").write_text("time,url,bytes\n" + "".join(rows))

    def audited(out, changes):
        return audit({"workload": log}, changes, ["eavesdropper.error>=0.9"], tmp_path / out, True)

    unsettled = audited("unsettled", {})
    assert (unsettled.result["recommended"] is not None) == recommends
    assert unsettled.result["files_unclear"] != recommends
    assert """'workload.drop_query=["token"]'""" in " ".join(unsettled.document.conclusion)
    if not recommends:
        settled = audited("settled", {"workload.drop_query": ["token"]}).result
        assert settled["baseline"]["size_success"] == 1
        assert settled["recommended"]["extra_bytes"] > 0


def test_urls_that_never_repeat_give_no_all_clear(tmp_path):
    rows = [f"{n},/{n:x}/{n % 40}.pdf,{1000 + 37 * (n % 40)}\n" for n in range(1000)]
    (log := tmp_path / "log.csv").write_text("time,url,bytes\n" + "".join(rows))
    done = audit({"workload": log}, {}, ["eavesdropper.error>=0.9"], tmp_path / "out", True)
    assert done.result["recommended"] is None
    assert "Nearly every request has a URL of its own" in done.document.conclusion[1]
