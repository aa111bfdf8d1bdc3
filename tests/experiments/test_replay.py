import json

import pytest

import edgeemu
from edgeemu.experiments.replay import attack
from edgeemu.scenario.bundled import topologies


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.filterwarnings("ignore:.*is left out, as it is active")
@pytest.mark.parametrize("topology", sorted(set(topologies()) - {"replacement"}))
def test_a_replay_gives_the_figures_of_the_live_run(topology, tmp_path, monkeypatch):
    run = edgeemu.run(topology, out=tmp_path, inline=True)
    before = contents(tmp_path)
    monkeypatch.delattr("edgeemu.engine.host.Host.advance")  # it must emulate nothing
    passive = {name: each for name, each in run.result["attacks"].items() if not each["rogues"][1]}
    replayed = attack(run.path)
    for entry in (*passive.values(), *replayed.values()):
        del entry["rogues"]
    assert passive and replayed == passive
    assert contents(tmp_path) == before


def test_a_new_adversary_on_the_command_line(tmp_path, cli):
    changes = {
        "adversary.map": {"attack": "map", "taps": ["bs:cell-0", "bs:cell-1"], "sees": "headers"}
    }
    live = edgeemu.run("probabilistic", set=changes, out=tmp_path, inline=True).result["attacks"]
    flags = "--attack", "map", "--taps", "bs:cell-0,bs:cell-1", "--sees", "headers", "--json"
    assert json.loads(cli("attack", tmp_path, *flags).stdout) == {"map": live["map"]}


@pytest.mark.parametrize(
    ("topology", "options", "reason"),
    [
        ("replacement", {}, "is active"),
        ("coded", {"attack": "wiretap", "sees": "sizes"}, "needs more than sizes"),
        ("probabilistic", {"attack": "wiretap"}, "none of this run's stages"),
        ("probabilistic", {"set": {"cells.cache": 1}}, "only an adversary's keys"),
    ],
)
def test_refusals_give_the_reason(topology, options, reason, tmp_path):
    edgeemu.run(
        topology, set={f"{topology}.requests": 50, "workload.warmup": 0}, out=tmp_path, inline=True
    )
    with pytest.raises(edgeemu.InputError, match=reason):
        attack(tmp_path, **options)
