"""What servers and CDNs write gives the requests that were made."""

import pytest

from edgeemu.errors import InputError
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.tables import WorkloadSettings
from edgeemu.scenario.workload.read import read_trace
from edgeemu.tables.columns.headerless import UnclearColumns
from tests.logs import servers

MADE = servers.requests()


@pytest.fixture
def read(tmp_path):
    def read(content, **settings):
        for number, part in enumerate([content] if isinstance(content, str) else content):
            (tmp_path / f"log{number}").write_text(part)
        inputs = Inputs(tmp_path)
        read_trace(WorkloadSettings(source="log*", **settings), "real", inputs)
        table = inputs.tables["workload.from"]
        columns = {name: table[name] for name in table.column_names}
        columns["time"] = columns["time"].cast("int64")
        values = {name: column.to_pylist() for name, column in columns.items()}
        return values, "\n".join(inputs.warnings)

    return read


def numbered(ids):
    numbers = {}
    return [numbers.setdefault(each, len(numbers)) for each in ids]


def check(table, content, sizes=True):
    fetches = [each for each in MADE if (each["method"], each["status"]) == ("GET", 200)]
    has_hosts = "img.example.org" in content
    files = [(each["host"] * has_hosts, each["url"]) for each in fetches]
    assert numbered(table["file"]) == numbered(files)
    assert table["user"] == [each["ip"] for each in fetches]
    assert table["time"] == [each["unix"] * 10**9 for each in fetches]
    if sizes and "1570" in content:
        assert table["size"] == [each["size"] for each in fetches]


@pytest.mark.parametrize("name", servers.SHAPES)
def test_a_log_gives_its_fetches(read, name):
    content = servers.SHAPES[name](MADE)
    check(read(content)[0], content)


@pytest.mark.parametrize(
    ("template", "warning"),
    [
        (servers.COMMON.replace("{ip}", "10.0.0.1"), "the same user, '10...'"),
        (servers.COMMON.replace("{line}", "GET /a?sig={id}"), "a file of its own"),
        (servers.COMMON.replace("{line}", "GET {path}?"), "2 of 2 files end in '?'"),
        (servers.COMBINED.replace("{ip}", "10.0.0.1") + ' "{ip}"', "'forwarded_for' has more"),
        (servers.COMMON.replace("{status}", "206"), "got a part of their file"),
    ],
)
def test_a_log_that_hides_its_users_or_files_is_warned_of(read, template, warning):
    assert warning in read(servers.text(template)(MADE))[1]


def test_the_usual_log_brings_no_doubts(read):
    warnings = read(servers.text(servers.COMBINED)(MADE), keep="all")[1]
    assert not warnings


@pytest.mark.parametrize("name", servers.GUESSED)
def test_a_log_with_no_header_is_guessed_rightly(read, name):
    # Not every log has the method.
    made = [each for each in MADE if each["method"] == "GET" or name != "bunny.net"]
    content = servers.GUESSED[name](made)
    with pytest.raises(UnclearColumns) as unclear:
        read(content)
    check(read(content, columns=unclear.value.likely)[0], content, sizes=False)


def test_chosen_request_lines_stay_whole_unless_they_are_the_method_too(read):
    content = servers.GUESSED["nginx with bars"](MADE)
    table, warnings = read(content, columns={"time": 1, "file": 3})
    assert table["file"] == [each["line"] for each in MADE]
    assert "name that column in workload.columns.method too" in warnings


@pytest.mark.parametrize("after", ["{ms}000", "0", "{port}", "{size}0"])
def test_a_number_after_the_size_is_not_the_size(read, after):
    content = servers.text(f"{servers.COMMON} {after}")(MADE)
    check(read(content)[0], content)


def test_a_table_whose_rows_look_like_a_log_keeps_its_header(read):
    write = servers.text("{ip}\t[{clf}]\t{line}\t{status}", "who\ttime\trequest\tstatus\n")
    table, warnings = read(write(MADE), columns={"user": "who"})
    check(table, "")
    assert "damaged" not in warnings


def test_records_with_columns_of_their_own_are_not_unwrapped(read):
    write = servers.objects(time="{unix}", user="u", file="{n}", message=servers.COMBINED)
    assert read(write(MADE))[0]["file"] == [str(each["n"]) for each in MADE]


def test_a_wrapped_line_keeps_its_number(read):
    lines = servers.SHAPES["within Docker's JSON"](MADE).splitlines(keepends=True)
    lines[3] = '{"log": "two\\nlines\\n"}\n'
    lines[9] = lines[9][:20] + "\n"
    assert "2 of 120 lines that are damaged, first at line 4" in read("".join(lines))[1]


@pytest.mark.parametrize(
    ("first", "second", "repeats"),
    [
        (MADE, MADE, True),
        (MADE[:80], MADE[60:], True),
        (MADE[:61], MADE[60:], False),
        (MADE[::2], MADE[1::2], False),
        (MADE, [each | {"ip": "10.0.0.1"} for each in MADE], False),
    ],
)
def test_files_that_repeat_requests_are_warned_of(read, first, second, repeats):
    write = servers.text(servers.COMBINED)
    assert ("they count twice" in read([write(first), write(second)])[1]) == repeats


@pytest.mark.parametrize("later", ["vhost_combined", "Varnish"])
def test_urls_in_two_forms_are_warned_of(read, later):
    content = servers.text(servers.COMBINED)(MADE) + servers.SHAPES[later](MADE)
    assert "8 URLs also come without their scheme or host" in read(content)[1]


def test_a_stray_time_is_warned_of(read):
    content = servers.text(servers.COMBINED)(MADE).replace("14/Mar/2024", "01/Jan/1970", 1)
    assert "run from 1970-01-01T12:30:00 to 2024-03-14T12:33:56" in read(content)[1]


def test_a_key_may_spell_half_of_a_surrogate_pair(read):
    assert read('{"time": 1, "file": "a", "size\\ud800": 5}')[0]["file"] == ["a"]


def test_a_time_of_day_gets_its_date_or_a_warning(read):
    content = servers.SHAPES["a date apart from its time"](MADE)
    check(read(content.replace("2024-03-14", "20240314"))[0], content)
    assert "lie on one day" in read(content.replace("2024-03-14", "45365"))[1]


def test_spaces_after_a_labelled_value_are_dropped(read):
    content = servers.SHAPES["LTSV"](MADE)
    check(read(content.replace("\n", " \n", 50))[0], content)


@pytest.mark.parametrize("where", ["at its end", "in its URL"])
@pytest.mark.parametrize("name", servers.SHAPES)
def test_a_line_with_the_next_glued_to_it_loses_no_request_in_silence(read, name, where):
    fetches = [each | {"method": "GET", "status": 200} for each in MADE]
    fetches = [each | {"line": f"GET {each['url']} HTTP/1.1"} for each in fetches]
    lines = servers.SHAPES[name](fetches).splitlines(keepends=True)
    whole, usual_warnings = read("".join(lines))
    lines[-9] = lines[-9][: -1 if where == "at its end" else lines[-9].find("/a/") + 3]
    try:
        glued, warnings = read("".join(lines))
    except InputError as refusal:
        assert f"line {len(lines) - 8}:" in str(refusal)
    else:
        assert glued["file"] == whole["file"] or warnings != usual_warnings


@pytest.mark.parametrize(
    ("usual", "more", "every"),
    [
        (servers.COMBINED, ' "GET /upstream HTTP/1.1"', 3),
        (servers.COMBINED, ' [{clf}] "GET /upstream HTTP/1.1"', 1),
        ("time={iso} method={method} url={url} ip={ip}", ' msg="was method=GET url=/b"', 3),
    ],
)
def test_a_sound_line_may_tell_of_a_second_request(read, usual, more, every):
    lines = [(usual + more * (each["n"] % every == 0)).format(**each) + "\n" for each in MADE]
    table, warnings = read("".join(lines), keep="all")
    assert len(table["file"]) == len(MADE)
    assert "damaged" not in warnings


def test_a_monitor_at_the_start_of_a_log_does_not_make_the_proxy_its_user(read):
    made = [MADE[0]] * 250 + MADE
    content = servers.text(servers.COMBINED.replace("{ip}", "{ip} 10.0.0.1"))(made)
    assert read(content, keep="all")[0]["user"] == [each["ip"] for each in made]


@pytest.mark.parametrize("addresses", ["10.0.0.1 {ip}", "{ip} 10.0.0.1"])
@pytest.mark.parametrize("direct", [80, 400])
def test_a_proxy_that_appears_late_is_no_user(read, addresses, direct):
    made = servers.requests(direct + 40)
    proxied = servers.text(servers.COMBINED.replace("{ip}", addresses))
    content = servers.text(servers.COMBINED)(made[:direct]) + proxied(made[direct:])
    table, warnings = read(content, keep="all")
    assert table["user"] == [each["ip"] for each in made]
    assert warnings.count("lines have two addresses") == 1


@pytest.mark.parametrize("name", servers.SHAPES)
def test_an_ipv4_address_in_ipv6_form_is_the_same_user(read, name):
    def mapped(request):
        address = f"::ffff:{request['ip']}"
        return request | {"ip": address, "peer": f"[{address}]:{request['port']}"}

    made = [mapped(each) if each["n"] % 2 and "." in each["ip"] else each for each in MADE]
    content = servers.SHAPES[name](made)
    check(read(content)[0], content)
