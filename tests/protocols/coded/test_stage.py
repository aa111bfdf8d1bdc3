import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure

QUIET = {"adversary": {}}


def metrics(result):
    return result["stages"]["coded"]["metrics"]


def counts(result):
    return [metrics(result)[key]["measured"] for key in ("requests", "delivered", "failed")]


def agrees(metric):
    return metric["low"] <= metric["predicted"] <= metric["high"]


@pytest.mark.parametrize(
    ("secrecy", "rate"),
    [([], 0.391638), (["backhaul"], 0.409327), (["cache"], 0.455099), (["resend"], 0.397475)],
)
def test_every_request_is_delivered_at_the_predicted_rate(square, secrecy, rate):
    result = square({"coded.secrecy": secrecy, "workload.requests": 1500} | QUIET)
    assert counts(result) == [1500, 1500, 0]
    assert agrees(metrics(result)["backhaul_rate"])
    # A user's own rate has a standard deviation below 0.1, and there are 4,000 of them.
    assert metrics(result)["backhaul_rate"]["predicted"] == pytest.approx(rate, abs=0.005)
    assert metrics(result)["min_cache"]["predicted"] == pytest.approx(6.661956, abs=1e-6)
    details = result["stages"]["coded"]["details"]
    assert details["s1_sufficient"] == (secrecy == ["backhaul"])
    assert details["s2"] == (secrecy == ["cache"])


@pytest.mark.parametrize(
    ("metres", "shares"),
    [(60, [0, 0.173554, 0.511299, 0.315147]), (45, [0.290380, 0.659318, 0.043077, 0.007225])],
)
def test_coverage_is_that_of_the_grid(square, metres, shares):
    changes = {"cells.range": f"{metres} m", "users.count": 40_000, "workload.requests": 1}
    details = square(changes | QUIET)["stages"]["coded"]["details"]
    assert details["coverage"] == pytest.approx(shares, abs=4 * 0.5 / np.sqrt(40_000))


def test_a_rate_worked_by_hand():
    """The user holds 2 packets of 4 from two cells of three, and the other has no cell."""
    scenario = {
        "stages": ["coded"],
        "catalog": {"files": 4, "zipf": 0, "payload": "33 B"},
        "cells": {"count": 3, "cache": 1},
        "users": {"cells": [[0, 1], []], "share": [1, 0]},
        "workload": {"requests": 50},
        "coded": {"packets": 4, "secrecy": ["resend"]},
    }
    for share, rate in (([1, 0], 0.5), ([0.999999, 0.000001], 0.5), ([0.000001, 0.999999], 1)):
        result = measure(scenario, {"users.share": share})
        assert metrics(result)["backhaul_rate"]["measured"] == pytest.approx(rate)
        assert metrics(result)["backhaul_rate"]["predicted"] == pytest.approx(rate, abs=1e-5)
        assert counts(result) == [50, 50, 0]
    assert result["stages"]["coded"]["details"]["uncovered"] == 0.5


@pytest.mark.parametrize(
    "changes",
    [
        {"coded.packets": 1},
        {"catalog.payload": "1 B", "coded.transform": True},
        {"catalog.payload": "40001 B", "coded.packets": 7},
        {"cells.cache": 0},
        {"cells.cache": 200},
        {"cells.cache": [20, 0, 0, 30], "coded.secrecy": ["resend"]},
        {"cells.range": "20 m"},
        {"coded.users": 3, "workload.warmup": 20},
    ],
)
def test_odd_scenarios_deliver_everything(square, changes):
    assert counts(square({"workload.requests": 60} | changes)) == [60, 60, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coded.secrecy": ["backhaul"], "cells.cache": 6}, r"at least 6\.74 files"),
        ({"coded.secrecy": ["resend"], "cells.cache": 1}, "at least 2 files"),
        ({"coded.secrecy": ["backhaul", "cache"]}, '"backhaul" and "cache" conflict'),
        ({"coded.secrecy": ["caches"]}, "coded.secrecy"),
        ({"cells.grid.radius": "2000 m"}, "distinct packets.*fewer cells"),
        ({"workload.requests": 10**7}, "distinct packets.*fewer requests"),
        ({"cells.range": "1 mm"}, "cells.range"),
        ({"adversary.wire.sees": "headers"}, "payloads"),
        ({"adversary.wire.taps": ["access", "cell-0>bs"]}, "taps none of it"),
    ],
)
def test_bad_input_is_refused(square, changes, message):
    with pytest.raises(InputError, match=message):
        square(changes)


def test_unequal_caches_get_a_warning(tmp_path):
    scenario = {"stages": ["coded"], "cells": {"count": 2, "cache": [3, 5]}}
    with pytest.warns(UserWarning, match="from 3 to 5 files"):
        run = edgeemu.run(scenario, set={"coded.requests": 5}, inline=True, out=tmp_path / "run")
    assert sum(run.result["stages"]["coded"]["details"]["cached"].values()) == 300


def test_hosts_change_nothing(square):
    changes = {"coded.transform": True, "workload.requests": 150, "links.access.loss": 0.1}
    one, *others = (square(changes, hosts) for hosts in (1, 3, "per-role"))
    for other in others:
        assert [other[key] == one[key] for key in ("digest", "stages", "attacks")] == [True] * 3


def test_five_percent_loss_delivers_and_resend_still_holds(square):
    loss = {f"links.{link}.loss": 0.05 for link in ("core", "backhaul", "macro", "access")}
    result = square(loss | {"coded.secrecy": ["resend"], "links.access.jitter": "3 ms"})
    assert counts(result)[1] >= 0.99 * 400
    assert result["attacks"]["wire"]["verdict"] == "holds"


def test_users_go_round_dead_cells(square):
    faults = [{"crash": "cell-0"}, {"cut": "bs:cell-1", "at": "100 ms"}, {"crash": "cell-2"}]
    assert counts(square({"fault": faults})) == [400, 400, 0]


def test_a_silent_provider_fails_every_request(square):
    result = square({"fault": [{"crash": "provider"}], "workload.requests": 20})
    assert counts(result) == [20, 0, 20]
    assert metrics(result)["backhaul_rate"]["measured"] is None


cells = st.sampled_from([f"cell-{number}" for number in range(4)])
faults = st.builds(
    lambda what, at, span: (
        what | {"at": f"{at} ms"} | ({"until": f"{at + span} ms"} if span else {})
    ),
    st.fixed_dictionaries({"crash": cells | st.sampled_from(["bs", "provider", "user-1"])})
    | st.fixed_dictionaries(
        {"cut": cells.map("bs:{}".format) | cells.map("{}>bs".format) | st.just("provider:bs")}
    ),
    st.integers(0, 150),
    st.sampled_from([0, 5, 80, 9000]),
)


@settings(max_examples=25)
@given(
    st.integers(0, 99), st.lists(faults, max_size=4), st.sampled_from([0, 0.1, 0.5]), st.booleans()
)
def test_any_faults_end_and_never_make_resend_leak(square, seed, faults, loss, resend):
    changes = {"seed": seed, "fault": faults, "coded.secrecy": ["resend"] if resend else []}
    changes |= {"catalog.files": 10, "cells.cache": 1, "coded.packets": 20, "users.count": 8}
    changes |= {"workload.requests": 30, "workload.rate": 200, "links.backhaul.jitter": "30 ms"}
    changes |= {f"links.{link}.loss": loss for link in ("core", "backhaul", "macro", "access")}
    result = square(changes)
    requests, delivered, failed = counts(result)
    assert requests == 30 == delivered + failed
    assert result["digest"] == square(changes, 3)["digest"]
    assert not (resend and result["attacks"]["wire"]["metrics"]["files"]["measured"])


def test_real_sites(shared):
    changes = {"stages": ["coded"], "probabilistic": {}, "workload.requests": 1500} | QUIET
    result = measure(shared / "scenarios" / "melbourne.toml", changes)
    assert counts(result) == [1500, 1500, 0]
    assert agrees(metrics(result)["backhaul_rate"])


def test_scattered_sites_cost_what_a_plain_count_gives():
    """The twin of `test_real_sites`: uneven coverage with gaps, and a greedy placement."""
    rng = np.random.default_rng(1)
    sites = rng.uniform(0, 500, (12, 2))
    people = rng.uniform(0, 500, (80, 2))
    reach = [[n for n, site in enumerate(sites) if math.dist(site, at) <= 120] for at in people]
    assert {0, 1, 2, 3} <= {len(cells) for cells in reach}
    files = 15
    packets = 10
    cache = 3
    weights = [rank**-0.8 for rank in range(1, files + 1)]

    def rate(held):
        lacking = sum(
            weight * max(0, packets - count * len(cells))
            for weight, count in zip(weights, held, strict=True)
            for cells in reach
        )
        return lacking / (sum(weights) * len(reach) * packets)

    held = [0] * files
    for _ in range(cache * packets):
        choices = [[*held[:file], held[file] + 1, *held[file + 1 :]] for file in range(files)]
        held = min(choices, key=rate)

    scenario = {
        "stages": ["coded"],
        "catalog": {"files": files, "zipf": 0.8, "payload": "40 B"},
        "cells": {"count": len(sites), "cache": cache},
        "users": {"cells": reach},
        "workload": {"requests": 1500},
        "coded": {"packets": packets},
    }
    result = measure(scenario)
    assert counts(result) == [1500, 1500, 0]
    assert metrics(result)["backhaul_rate"]["predicted"] == pytest.approx(rate(held))
    assert agrees(metrics(result)["backhaul_rate"])


@pytest.mark.full
def test_the_papers_network_on_ray(scenarios, cli, tmp_path):
    scenario = scenarios / "coded.toml"
    cli("run", scenario, "--out", tmp_path / "run")
    result = edgeemu.open(tmp_path / "run").result
    assert counts(result) == [21_800, 21_800, 0]
    assert agrees(metrics(result)["backhaul_rate"])
    assert result["attacks"]["wire"]["metrics"]["files"]["measured"] == pytest.approx(27, abs=1)
    assert result["digest"] == measure(scenario, QUIET)["digest"]


def test_real_files_and_a_request_trace(tmp_path):
    (tmp_path / "files").mkdir()
    for name, content in {"empty": b"", "short": b"abc", "long": bytes(range(256)) * 9}.items():
        (tmp_path / "files" / name).write_bytes(content)
    (tmp_path / "requests.csv").write_text("file\n" + "long\nshort\nlong\nempty\n" * 5)
    scenario = {
        "stages": ["coded"],
        "catalog": {"folder": str(tmp_path / "files")},
        "cells": {"count": 2, "cache": 1},
        "workload": {"from": str(tmp_path / "requests.csv")},
    }
    result = measure(scenario)
    assert counts(result) == [20, 20, 0]
    assert metrics(result)["backhaul_rate"]["measured"] == pytest.approx(0.5)
