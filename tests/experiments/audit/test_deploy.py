"""The files of deploy/, as a real nginx runs them."""

import contextlib
import csv
import random
import ssl
from dataclasses import replace

import numpy as np
import pytest

from edgeemu.experiments.audit.deploy import Advice, write_deploy
from edgeemu.scheme.sizes.padding import PaddingChoice, Replies, fit_rule
from tests.experiments.audit import real_nginx
from tests.experiments.audit.real_nginx import Http1, replay, serving, share_named, write_files

HEADER = 300
RECORD = 16_384
_draws = random.Random(1)
SIZES = {
    f"{file}.{_draws.choice(['html', 'gif', 'jpg'])}": int(_draws.lognormvariate(8, 1.2)) + 30
    for file in range(60)
}
NAMES = list(SIZES)


def advice(padding, **keys):
    lengths = np.array([*SIZES.values()]) + HEADER
    replies = Replies.of_files(lengths, np.ones(len(lengths)) / len(lengths))
    rule = fit_rule(PaddingChoice(padding, **keys), replies)
    return Advice(f"{padding} padding", rule, False, True, HEADER, int(lengths.max()))


def include(folder, name):
    return f'include "{folder / "deploy" / name}";'


def bucket_rows(folder):
    with (folder / "deploy/padding.csv").open() as file:
        return list(csv.DictReader(file))


def padded_body(rows, size):
    """As the guide says to read the table."""
    return next(int(row["body_bytes"]) for row in rows if size <= int(row["body_bytes"]))


@pytest.mark.parametrize("padding", ["fitted", "optimal", "padme", "power-of-two", "largest"])
def test_the_table_pads_each_file_as_the_audit_did(tmp_path, padding):
    given = advice(padding)
    write_deploy(tmp_path, given)
    rows = bucket_rows(tmp_path)
    for size in SIZES.values():
        assert padded_body(rows, size) + HEADER == given.rule.one(size + HEADER)
    starts = [int(row["from_bytes"]) for row in rows]
    assert starts == [0, *(int(row["edge_bytes"]) + 1 for row in rows[:-1])]
    if padding in ("fitted", "largest"):
        step = int(rows[-1]["rule"].removeprefix("pad to the next multiple of "))
        assert given.rule.one(starts[-1]) == 2 * step


def test_the_guide_names_only_files_that_exist_and_says_what_is_not_recommended(tmp_path):
    def guide(name, given):
        (tmp_path / name).mkdir()
        write_deploy(tmp_path / name, given)
        text = " ".join((tmp_path / name / "deploy/README.txt").read_text().split())
        files = {word.rstrip(".") for word in text.split() if word.startswith("deploy/")}
        written = {f"deploy/{each.name}" for each in (tmp_path / name / "deploy").iterdir()}
        assert files - {"deploy/"} <= written
        return text

    assert "neither padding nor hidden hits" in guide("none", advice("none"))
    assert "Include deploy/nginx.conf" in guide("block", advice("block"))
    nearest = guide("fitted", replace(advice("fitted"), is_recommended=False, hide_hits=True))
    assert "Nothing is recommended" in nearest
    assert "nginx has no setting" in nearest
    odd = replace(advice("block", block=50_000), block=50_000, block_figures=(0.1, 0.2))
    assert "TLS cannot pad replies to 50,000 B" in guide("odd", odd)
    assert f"RecordPadding {RECORD};" in (tmp_path / "odd/deploy/nginx.conf").read_text()


@pytest.mark.parametrize("block", [RECORD, 4096])
def test_nginx_pads_to_the_block_but_only_in_the_default_server(tmp_path, block):
    write_deploy(tmp_path, replace(advice("block", block=block), block=block))
    write_files(tmp_path, SIZES)
    lines = include(tmp_path, "nginx.conf")
    other = "server {{ listen ADDRESS default_server; server_name other; {} }}"
    with serving(tmp_path, lines, other.format("")) as port:
        unpadded = replay(port, NAMES)
    assert share_named(NAMES, unpadded) > 0.95
    with serving(tmp_path, lines, other.format(lines)) as port:
        padded = replay(port, NAMES)
        with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
            Http1(port, newest=ssl.TLSVersion.TLSv1_2)
    framing = 21  # a record's header and tag; the byte for its type counts within the block
    for before, after in zip(unpadded, padded, strict=True):
        if before < RECORD:
            assert after - framing == -(-(before - framing) // block) * block


@pytest.mark.parametrize("name", ["nginx.conf", "nginx-no-block.conf"])
def test_nginx_removes_the_headers_that_tell_a_hit(tmp_path, name):
    write_deploy(tmp_path, advice("fitted"))
    write_files(tmp_path, {"a.html": 10})
    telling = {"age", "x-cache", "x-varnish", "cache-status"}
    upstream = f"{real_nginx.LOOPBACK}:{real_nginx.free_port()}"
    added = "".join(f"add_header {each} 1;" for each in [*telling, "x-other"])
    origin = f"server {{ listen {upstream}; {added} }}"
    proxy = f"location / {{ proxy_pass http://{upstream}; }}"
    for lines, expected in (("", telling), (include(tmp_path, name), set())):
        nginx = serving(tmp_path, lines + proxy, origin)
        with nginx as port, contextlib.closing(Http1(port)) as client:
            header = client.get("a.html")
        assert telling & set(header) == expected
        assert "x-other" in header


def test_padded_bodies_hide_what_was_promised_only_on_the_guides_conditions(tmp_path):
    given = advice("fitted", padding_budget=0.5)
    write_deploy(tmp_path, given)
    rows = bucket_rows(tmp_path)
    write_files(tmp_path, SIZES, lambda size: padded_body(rows, size))
    promised = share_named(NAMES, [given.rule.one(size + HEADER) for size in SIZES.values()])
    lines = include(tmp_path, "nginx-no-block.conf")
    gzip = "gzip on; gzip_types *;"

    def named(server, http):
        with serving(tmp_path, server, http) as port:
            return share_named(NAMES, replay(port, NAMES))

    assert named(lines, gzip + real_nginx.FILLER) == promised < 0.2
    assert named(lines, gzip) > 1.5 * promised
    assert named("", gzip + real_nginx.FILLER) > 0.9
