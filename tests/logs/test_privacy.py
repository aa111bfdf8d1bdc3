"""Messages mask tokens and addresses, and pseudonyms keep them out of a run folder."""

import json
import random

import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgeemu
from edgeemu.errors import InputError
from edgeemu.logs.doubts import doubts_about_ids
from edgeemu.tables.masking import masked_url

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("url", "masked"),
    [
        ("/a?token=x1&b=2", "/a?token=...&b=..."),
        ("/a?bare", "/a?..."),
        ("/a?dGVzdA==", "/a?..."),
        ("/a?dGVzdHM=&b=1", "/a?...&b=..."),
        ("/a?next=/b?c=d e", "/a?next=..."),
        ("/a;jsessionid=X1?b=c", "/a;jsessionid=..."),
        ("/a&sig=1", "/a&sig=..."),
        ("https://me:word@host/a", "https://...@host/a"),
        ("/exp=1~hmac=0123456789abcdef/a.ts", "/.../a.ts"),
        ("/reset/0123456789abcdef0123", "/reset/..."),
        ("/v/eyJhbGciOiJub25lIn0.eyJhIjoxfQ.c2ln/a.ts", "/v/.../a.ts"),
        ("/js/0123456789abcdef0123.js", None),
        ("/shuttle/missions/sts-71/mission-sts-71.html", None),
        ("0123456789abcdef0123456789abcdef", None),
        ("time;user;file", None),
        ("cached? yes", None),
    ],
)
def test_a_url_is_masked(url, masked):
    expected = masked or url
    assert masked_url(url) == expected
    assert masked_url(expected) == expected


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.text("ab/=&;?. ", max_size=8), st.text("ab/=&;?. ", max_size=8))
def test_no_value_survives_whatever_surrounds_it(before, after):
    assert "SECRET" not in masked_url(f"/{before}?key=SECRET{after}")


def test_a_log_of_one_client_does_not_name_it():
    (warning,) = doubts_about_ids("log", ["/a", "/b"], ["203.0.113.9"], 100)
    assert "the same user, '203...'" in warning


def scenario(folder, **workload):
    draws = random.Random(1)
    lines = ["time,client,url,bytes"]
    for second in range(200):
        file = draws.randrange(12)
        url = f"/f{file}?token=SECRET{draws.randrange(3) if file else 0}"
        size = 1000 + 50 * file + (7 * second if file == 1 else 0)
        lines.append(f"{200 - second},203.0.113.{draws.randrange(9)},{url},{size}")
    (folder / "log.csv").write_text("\n".join(lines))
    return {
        "stages": ["replacement"],
        "catalog": {"lengths": "real"},
        "workload": {"from": str(folder / "log.csv"), **workload},
        "adversary": {"eve": {"attack": "fingerprint"}},
    }


def all_text(folder):
    """Of every file. Parquet is compressed, so its bytes alone would hide a secret."""
    files = [each for each in folder.rglob("*") if each.is_file()]
    tables = [pq.read_table(each) for each in files if each.suffix == ".parquet"]
    columns = [chunk for table in tables for column in table.columns for chunk in column.chunks]
    cells = [getattr(chunk, "dictionary", chunk).to_pylist() for chunk in columns]
    return str(cells) + "".join(each.read_text(errors="replace") for each in files)


def test_pseudonyms_keep_secrets_out_of_a_run_folder_and_change_no_result(tmp_path, capsys):
    def run(given, name):
        edgeemu.run(given, out=tmp_path / name, inline=True, verbose=True)
        said = " ".join(capsys.readouterr().err.split())
        return json.loads((tmp_path / name / "result.json").read_text()), said

    plain, said = run(scenario(tmp_path), "plain")
    assert said.count("workload.pseudonyms = true") == 1
    assert "?token=..." in said
    assert "?token=..." in json.dumps(plain["attacks"])
    assert "SECRET" not in said + json.dumps(plain)
    assert all(each in all_text(tmp_path / "plain") for each in ("SECRET", "203.0.113"))

    hidden, said = run(scenario(tmp_path, pseudonyms=True), "hidden")
    assert "workload.pseudonyms" not in said
    assert not any(each in all_text(tmp_path / "hidden") for each in ("SECRET", "203.0.113"))
    again, _ = run(tmp_path / "hidden", "again")
    assert plain["digest"] == hidden["digest"] == again["digest"]
    assert plain["attacks"] == hidden["attacks"]


@pytest.mark.parametrize(
    ("table", "text"), [("users", "id\n203.0.113.1\n"), ("catalog", "id\n/a\n")]
)
def test_pseudonyms_are_refused_beside_a_table_of_real_ids(tmp_path, table, text):
    (tmp_path / "ids.csv").write_text(text)
    tables = scenario(tmp_path, pseudonyms=True) | {table: {"from": str(tmp_path / "ids.csv")}}
    with pytest.raises(InputError, match=f"workload.pseudonyms: .* {table}.from has ids too"):
        edgeemu.run(tables, out=tmp_path / "run", inline=True)
