import pytest

from edgeemu.errors import InputError
from edgeemu.experiments.run import measure

TEXT = {
    "catalog.content": "text",
    "adversary.wire.knows": "ascii",
    "adversary.reader.knows": "ascii",
}


def files(result, adversary):
    return result["attacks"][adversary]["metrics"]["files"]


def verdicts(result):
    return [result["attacks"][adversary]["verdict"] for adversary in ("wire", "reader")]


def test_s1_leaks_about_32_files_on_a_link_with_100_requests():
    result = measure("coded")
    wire, decoded = result["attacks"]["wire"], files(result, "wire")
    assert (wire["claim"], wire["verdict"], wire["in_model"]) == ("files = 0", "broken", True)
    assert decoded["low"] <= 31.7 <= decoded["high"]
    assert decoded["predicted"] == pytest.approx(31.7, abs=0.5)
    links = wire["details"]["links"]
    assert len(links) == 16 and sum(link["requests"] for link in links) == 1600
    assert wire["details"]["worst"]["files"] == max(link["files"] for link in links)
    assert files(result, "reader")["measured"] == files(result, "reader")["predicted"] > 0


@pytest.mark.parametrize("metres", [60, 45])
def test_resend_and_s2_each_stop_their_eavesdropper(square, metres):
    repaired = {"coded.secrecy": ["resend", "cache"], "catalog.payload": "800 B"}
    both = square(repaired | {"cells.range": f"{metres} m"})
    assert verdicts(both) == ["holds", "holds"]
    assert files(both, "wire")["predicted"] == files(both, "reader")["predicted"] == 0
    neither = square({"cells.range": f"{metres} m"})
    assert verdicts(neither) == [None, None]
    assert files(neither, "wire")["measured"] > 20 and files(neither, "reader")["measured"] > 10


def test_a_tap_that_saw_the_placement_breaks_resend_at_45_m():
    changes = {"coded.secrecy": ["resend"], "cells.range": "45 m"}
    result = measure("coded", changes | {"adversary.wire.phases": ["placement", "delivery"]})
    wire, decoded = result["attacks"]["wire"], files(result, "wire")
    assert (wire["verdict"], wire["in_model"]) == ("broken", False)
    assert decoded["low"] <= decoded["predicted"] <= decoded["high"]
    assert decoded["predicted"] == pytest.approx(25, abs=2)


def test_one_tapped_link_gives_what_it_gives_among_all(square):
    result = square({"adversary.one": {"attack": "wiretap", "taps": ["cell-2:bs"]}})
    every, one = (result["attacks"][name]["details"]["links"] for name in ("wire", "one"))
    assert one == [every[2]] and one[0]["link"] == "bs:cell-2"


def test_the_reader_does_not_pool_places():
    """Each cell holds a third of every file, and only the last user reaches three."""
    scenario = {
        "stages": ["coded"],
        "catalog": {"files": 3, "zipf": 0},
        "cells": {"count": 4, "cache": 1},
        "users": {"cells": [[0, 1], [1, 0], [2, 3], [1, 2, 3]]},
        "coded": {"packets": 3, "secrecy": ["resend"], "requests": 5},
        "adversary": {"reader": {"attack": "cache-reader"}},
    }
    assert measure(scenario)["attacks"]["reader"]["details"]["places"] == [
        {"cells": ["0", "1"], "users": 2, "files": 0},
        {"cells": ["1", "2", "3"], "users": 1, "files": 3},
        {"cells": ["2", "3"], "users": 1, "files": 0},
    ]


def test_knowing_ascii_breaks_both_repairs(square):
    result = square(TEXT | {"coded.secrecy": ["resend", "cache"]})
    assert verdicts(result) == ["broken", "broken"]
    assert not result["attacks"]["wire"]["in_model"]
    assert "transform" in result["attacks"]["reader"]["repair"]
    # Both are means over nine places, and 88 packets sometimes fall short.
    assert files(result, "reader")["measured"] == pytest.approx(
        files(result, "reader")["predicted"], abs=1
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"coded.transform": True},
        {"catalog.content": "random"},
        {"adversary.wire.knows": "nothing", "adversary.reader.knows": "nothing"},
    ],
)
def test_fewer_packets_give_nothing_unless_plain_text_is_known(square, changes):
    result = square(TEXT | {"coded.secrecy": ["resend", "cache"]} | changes)
    assert verdicts(result) == ["holds", "holds"]


@pytest.mark.parametrize(("known", "verdict"), [("15 B", "inconclusive"), ("16 B", "broken")])
def test_a_known_prefix_is_worth_its_whole_fragments(square, known, verdict):
    """Under S2 a place has 96 of a file's 100 packets, and a packet is 4 bytes."""
    changes = {"coded.secrecy": ["cache"], "workload.requests": 1}
    result = square(changes | {"adversary.reader.known_prefix": known})
    reader = result["attacks"]["reader"]
    assert (reader["verdict"], reader["in_model"]) == (verdict, False)
    assert files(result, "reader")["measured"] == files(result, "reader")["predicted"]
    assert verdict == "broken" or "lacks only 8 bits" in reader["reason"]


def test_a_prefix_of_the_whole_file_is_refused(square):
    with pytest.raises(InputError, match=r"adversary\.wire\.known_prefix: it covers all 400"):
        square({"adversary.wire.known_prefix": "400 B"})


@pytest.mark.parametrize(("transform", "verdict"), [(False, "inconclusive"), (True, "holds")])
def test_nothing_holds_where_the_missing_bits_can_be_tried(square, transform, verdict):
    """At 45 m a user may reach one cell, so a link carries all but one packet of a file."""
    changes = {"coded.secrecy": ["resend"], "cells.range": "45 m", "workload.requests": 40}
    wire = square(changes | {"coded.transform": transform})["attacks"]["wire"]
    assert wire["verdict"] == verdict
    assert f"lacked {128 if transform else 32} bits" in wire["learned"]


def test_the_transform_does_not_help_against_n_packets(square):
    plain, transformed = (square({"coded.transform": each}) for each in (False, True))
    for adversary in ("wire", "reader"):
        assert files(transformed, adversary)["measured"] == files(plain, adversary)["measured"] > 0


def test_a_leak_on_an_idle_link_breaks_the_claim(square):
    changes = {"users": {"cells": [[0]]}, "cells": {"count": 2, "cache": 3}, "catalog.files": 3}
    changes |= {"adversary.wire.taps": ["bs:cell-1"], "adversary.wire.phases": ["placement"]}
    result = square(changes | {"coded.secrecy": ["resend"]})
    assert (files(result, "wire")["measured"], verdicts(result)[0]) == (3, "broken")
