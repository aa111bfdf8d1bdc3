"""From a log to an audit's folder, and from that folder to bytes on the wire."""

import csv
import itertools
import lzma
import random
from collections import defaultdict
from statistics import mode

import pytest

from edgeemu.experiments.audit.run import audit
from tests.experiments.audit.real_nginx import (
    TYPES,
    Http1,
    Http2,
    replay,
    serving,
    share_named,
    write_files,
)

pytestmark = pytest.mark.full

REAL = {"catalog.lengths": "real"}
ALREADY_MET = ["eavesdropper.error>=0"]
"""It spares the search for a defence, on which the figures for `block` do not depend."""


def audited(folder, requests):
    """`requests` are the client, the URL and the size of each line of an Apache log."""
    lines = [
        f"{client} - - [01/Jul/2020:{n // 3600:02}:{n // 60 % 60:02}:{n % 60:02} +0000] "
        f'"GET {url} HTTP/1.1" 200 {size} "https://example.org/?from=SECRET" "-"\n'
        for n, (client, url, size) in enumerate(requests)
    ]
    (folder / "access.log").write_text("".join(lines))
    files = {"workload": folder / "access.log"}
    return audit(files, REAL, ALREADY_MET, out=folder / "out", inline=True)


def on_the_wire(done, requests, client):
    """The shares named without and with the audit's nginx.conf, and the extra bytes."""
    files = {}
    sizes = defaultdict(list)
    for _, url, size in requests:
        path = url.partition("?")[0]
        suffix = "html" if path.endswith("/") else path.rpartition(".")[2].lower()
        name = files.setdefault(url, f"{len(files)}.{suffix if suffix in TYPES else 'bin'}")
        sizes[name].append(size)
    names = [files[url] for _, url, _ in requests]
    folder = done.path.parent / "nginx"
    write_files(folder, {name: mode(logged) for name, logged in sizes.items()})
    with serving(folder) as port:
        plain = replay(port, names, client)
    with serving(folder, f'include "{done.path / "deploy/nginx.conf"}";') as port:
        padded = replay(port, names, client)
    return share_named(names, plain), share_named(names, padded), sum(padded) / sum(plain) - 1


def promised(done):
    (block,) = (each for each in done.result["options"] if each["name"] == "block padding")
    return done.result["baseline"]["size_success"], block["size_success"], block["extra_bytes"]


def assert_agrees(real, audits):
    assert real[:2] == pytest.approx(audits[:2], abs=0.02)
    assert real[2] == pytest.approx(audits[2], abs=0.03)


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """Its tokens, and its one file whose size changes, give cause for warnings that quote URLs."""
    draws = random.Random(1)
    sizes = [int(draws.lognormvariate(9, 1.2)) + 1 for _ in range(200)]
    requests = []
    for n in range(2000):
        file = int(200 ** draws.random())
        token = draws.randrange(2) if file == 2 else 0
        url = f"/{file}.{[*TYPES][file % len(TYPES)]}?token=SECRET{token}"
        size = sizes[file] + n * (file == 50)
        requests.append((f"203.0.113.{draws.randrange(40)}", url, size))
    return audited(tmp_path_factory.mktemp("generated"), requests), requests


def test_nginx_agrees_with_the_audit_of_a_generated_log(generated):
    done, requests = generated
    assert_agrees(on_the_wire(done, requests, Http1), promised(done))


def test_no_file_of_the_folder_holds_an_address_or_a_token(generated):
    done, _ = generated
    texts = {each.name: each.read_text() for each in done.path.rglob("*") if each.is_file()}
    assert {"audit.json", "best.toml", "report.html", "nginx.conf", "README.txt"} <= set(texts)
    assert all("?token=..." in texts[name] for name in ("audit.json", "report.html"))
    assert "How to deploy it" in texts["report.html"]
    assert [name for name, text in texts.items() if "SECRET" in text or "203.0.113" in text] == []


def test_nginx_agrees_with_the_audit_of_nasas_log_and_http_2_costs_more(shared, tmp_path):
    with lzma.open(shared / "data/nasa-1995.tsv.xz", "rt", errors="replace") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        fetches = (row for row in rows if (row["method"], row["status"]) == ("GET", "200"))
        first = itertools.islice(fetches, 5000)
        requests = [(row["client"], row["url"], int(row["bytes"])) for row in first]
    done = audited(tmp_path, requests)
    audits = promised(done)
    http1, http2 = (on_the_wire(done, requests, client) for client in (Http1, Http2))
    for source, figures in (("audit", audits), ("HTTP/1.1", http1), ("HTTP/2", http2)):
        print(source, *(f"{each:.1%}" for each in figures))
    assert_agrees(http1, audits)
    assert http2[:2] == pytest.approx(audits[:2], abs=0.02)
    assert (http1[2], http2[2]) == pytest.approx((0.34, 0.72), abs=0.01)  # as the guide says
