"""Who made each request and when, in logs that leave that blank or give it indirectly."""

import json

import pytest

from edgeemu.errors import InputError
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.tables import WorkloadSettings
from edgeemu.scenario.workload.read import read_trace
from edgeemu.tables.io import limits
from tests.logs import servers

START = servers.START


@pytest.fixture
def read(tmp_path):
    def read(*contents, **settings):
        for number, content in enumerate(contents):
            (tmp_path / f"log{number}").write_text(content)
        inputs = Inputs(tmp_path)
        read_trace(WorkloadSettings(source="log*", **settings), "real", inputs)
        table = inputs.tables["workload.from"]
        values = {name: table[name].to_pylist() for name in table.column_names if name != "time"}
        times = table["time"].cast("int64").to_pylist()
        values["time"] = [(each - START * 10**9) / 10**9 for each in times]
        return values, "\n".join(inputs.warnings)

    return read


def lines(*records):
    return "".join(json.dumps(each) + "\n" for each in records)


@pytest.mark.parametrize("blank", ["", "-"])
@pytest.mark.parametrize("columns", [{}, {"user": "user"}])
def test_a_request_with_no_user_gets_its_own(read, blank, columns):
    content = f"time,user,file\n1,u,a\n2,{blank},b\n3,u,c\n4,{blank},d\n"
    table, warnings = read(content, columns=columns)
    assert table["user"] == ["u", "anonymous-1", "u", "anonymous-2"]
    assert "2 of 4 requests have no user, first at line 3" in warnings


def test_a_made_up_user_is_never_a_real_one(read):
    assert len(set(read("time,user,file\n1,anonymous-1,a\n2,,b\n")[0]["user"])) == 2


def test_a_constant_is_no_better_than_a_user_with_gaps(read):
    content = "time,user,ip,file\n1,u,10.0.0.1,a\n2,,10.0.0.1,b\n3,v,10.0.0.1,c\n"
    assert read(content)[0]["user"] == ["u", "anonymous-1", "v"]


@pytest.mark.parametrize("blank", ["", "-", "unix:"])
def test_a_forwarded_address_fills_the_gaps_of_the_client(read, blank):
    pairs = [("192.0.2.1", "-"), (blank, "192.0.2.2, 10.0.0.1"), (blank, "192.0.2.1")]
    content = lines(
        *(
            {"time": n, "remote_addr": client, "x_forwarded_for": forwarded, "uri": "/a"}
            for n, (client, forwarded) in enumerate(pairs)
        )
    )
    assert read(content)[0]["user"] == ["192.0.2.1", "192.0.2.2", "192.0.2.1"]


# A short request that ends at 10 s, and then a long one that ends at 20 s.
ENDS = [
    {"end": 10, "url": "/short", "s": "0.250", "ms": 250},
    {"end": 20, "url": "/long", "s": "15.500", "ms": 15500},
]
FINE = [4.5, 9.75]
COARSE = [5, 10]
NGINX = '192.0.2.1 - - [14/Mar/2024:12:30:{end} +0000] "GET {url} HTTP/1.1" 200 5 "-" "A/1.000 b"'
W3C = "#Fields: date time cs-uri-stem time-taken"
TIMED = {
    "nginx JSON": (
        servers.objects(msec="17104194{end}.000", remote_addr="a", uri="{url}", request_time="{s}"),
        FINE,
    ),
    "nginx": (servers.text(NGINX + ' "-" {s} 0.001'), COARSE),
    "nginx with labels": (servers.text(NGINX + ' uct="0.001" rt={s}'), COARSE),
    "CloudFront": (servers.text("2024-03-14\t12:30:{end}\t{url}\t{s}", f"{W3C}\n"), COARSE),
    "CloudFront in milliseconds": (
        servers.text(
            "2024-03-14\t12:30:{end}\t{url}\t{s}\t17104194{end}125", f"{W3C} timestamp(ms)\n"
        ),
        [4.625, 9.875],
    ),
    "IIS": (servers.text("2024-03-14 12:30:{end} {url} {ms}", f"{W3C}\n"), COARSE),
    "Caddy's console": (
        servers.text(
            "web-1  | 2024/03/14 12:30:{end}.000\t\x1b[34mINFO\x1b[0m\thttp.log.access\thandled "
            'request\t{{"request": {{"remote_ip": "a", "uri": "{url}"}}, "duration": {s}}}',
            '2024/03/14 12:30:00.000\tINFO\ttls\tcleaning storage\t{"path": "/data"}\n',
        ),
        FINE,
    ),
}


@pytest.mark.parametrize("name", TIMED)
def test_a_request_starts_its_duration_before_its_end(read, name):
    write, starts = TIMED[name]
    table, _ = read(write(ENDS))
    assert (table["file"], table["time"]) == (["/long", "/short"], starts)


def test_a_duration_counts_only_where_the_time_is_known_to_be_the_end(read):
    table = servers.text("17104194{end}.0,{url},{ms}", "time,url,duration_ms\n")(ENDS)
    assert read(table.replace("_ms", ""))[0]["time"] == [10, 20]
    assert read(table, columns={"duration": "duration_ms"})[0]["time"] == FINE
    squid = servers.text("17104194{end}.000 {ms} a TCP_MISS/200 5 GET {url} - x y")(ENDS)
    assert read(squid, columns={"duration": "elapsed"})[0]["time"] == FINE
    assert read(servers.text(NGINX + " {ms}")(ENDS))[0]["time"] == [10, 20]  # Apache's %D
    assert read(TIMED["nginx JSON"][0](ENDS), columns={"time": "msec"})[0]["time"] == [10, 20]


def test_a_unix_time_in_milliseconds_beats_a_date_and_a_clock(read):
    content = f"date,time,timestamp_ms,file\n2024-03-14,12:30:01,{START + 1}500,a\n"
    assert read(content)[0]["time"] == [1.5]


@pytest.mark.parametrize(
    ("header", "separator", "get", "put"),
    [("", ",", "getChunkData.Permanent", "putChunk.Permanent"), ("# ", " ", "2", "4")],
)
def test_a_block_trace_of_cachelib(read, header, separator, get, put):
    rows = [
        "op_time block_id io_size io_offset user_name op_name op_count rs_shard_id",
        f"{START} 7 4096 0 1 {get} 2 3",
        f"{START + 1} 7 4096 0 1 {put} 1 3",
        f"{START + 2} 7 512 4096 2 {get} 1 3",
        f"{START + 3} 7 4096 0 2 {get} 1 4",
    ]
    table, _ = read(header + "\n".join(rows).replace(" ", separator))
    assert table["file"] == ["7|3|0", "7|3|0", "7|3|4096", "7|4|0"]
    assert (table["size"], table["user"]) == ([4096, 4096, 512, 4096], list("1122"))


def test_only_the_last_line_of_a_json_log_may_be_cut(read):
    whole = lines({"time": 1, "file": "a"}, {"time": 2, "file": "b"})
    for end in ('{"time": 3, "fi', '{"time": 3, "fi\n\n'):
        table, warnings = read(whole + end)
        assert table["file"] == ["a", "b"]
        assert "1 of 3 lines that are damaged, first at line 3" in warnings
    with pytest.raises(InputError, match=r"line 3.*not valid JSON"):
        read(whole + '{"time": 3, "fi\n' + whole)


def entry(url, second=0, status=200, cache=None, **response):
    return {
        "_fromCache": cache,
        "startedDateTime": f"2024-03-14T13:30:{second:02}.000+01:00",
        "request": {"method": "GET", "url": url},
        "response": {"status": status, "bodySize": -1, "content": {"size": 9000}} | response,
    }


def archive(*entries):
    return json.dumps({"log": {"version": "1.2", "entries": entries}}, indent=2)


def test_a_har_file_gives_what_crossed_the_network(read):
    content = archive(
        entry("https://h/body#top", bodySize=100, _transferSize=400),
        entry("https://h/http2", headersSize=-1, _transferSize=200),
        entry("https://h/stated", headers=[{"name": "Content-Length", "value": "300"}]),
        entry("https://h/packed", headers=[{"name": "content-encoding", "value": "br"}]),
        entry("https://h/chrome-cache", cache="disk"),
        entry("https://h/worker", _transferSize=0),
        entry("https://h/other-cache", bodySize=0),
        entry("data:image/png;base64,AAAA"),
        entry("https://h/blocked", status=0),
        entry("https://h/aborted", status=-1),
    )
    table, warnings = read(content)
    assert table["file"] == [f"https://h/{each}" for each in ("body", "http2", "stated", "packed")]
    assert (table["size"], table["time"]) == ([100, 200, 300, 9000], [0] * 4)
    assert "skipped 4 of 10 requests that never left" in warnings
    assert "1 replies have only their size after decompression" in warnings


def test_the_numbers_of_a_har_file_may_be_text(read):
    cached = entry("https://h/b", status="200", _transferSize="0")
    assert read(archive(entry("https://h/a", bodySize="100"), cached))[0]["size"] == [100]


def test_each_har_file_is_a_user(read):
    first = archive(entry("https://h/a", 0), entry("https://h/b", 2))
    users = read(first, archive(entry("https://h/a", 1)))[0]["user"]
    assert users[0] == users[2] != users[1]


def test_a_cut_har_file_is_refused_as_one(read):
    with pytest.raises(InputError, match=r"line \d+: this HAR file is cut short"):
        read(archive(entry("https://h/a"))[:-30])


@pytest.mark.parametrize("counts", [[40], [8, 8], [40, 2]])
def test_urls_beyond_the_limit_are_read_if_dropping_queries_shrinks_them(read, monkeypatch, counts):
    monkeypatch.setattr(limits, "MAX_ID_BYTES", 300)
    parts = [
        "time,url\n" + "".join(f"{n},/{n % 2}?token={part}{n:020}\n" for n in range(count))
        for part, count in enumerate(counts)
    ]
    files = read(*parts, drop_query=True)[0]["file"]
    assert sorted(files) == ["/0"] * (sum(counts) // 2) + ["/1"] * (sum(counts) // 2)
    with pytest.raises(InputError, match=r"drop_query.*distinct URLs are over the limit"):
        read(*parts)
