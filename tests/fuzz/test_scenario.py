"""The scenario loader and the checks of each stage, on damaged copies of bundled topologies."""

import copy
import datetime
import math
import tomllib

import tomli_w
from msgspec import structs

from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.plan import plan
from edgeemu.scenario.bundled import topologies
from edgeemu.scenario.schema import tables as schema
from edgeemu.scenario.source import find, parse_value
from tests.fuzz.mutating import damage, fuzz

FILES = {
    "files.csv": "id,count,size\n" + "".join(f"f{n},{90 - n},{n + 1}\n" for n in range(70)),
    "places.csv": "id,lat,lon\na,-37.81,144.96\nb,-37.811,144.961\nc,90,-180\nd,-37.81,144.96\n",
    "trace.csv": "time,file,user\n"
    + "".join(f"{n // 2},f{n % 65},{'abc'[n % 3]}\n" for n in range(200)),
    "demand.csv": "user,file,rate\n0,0,1\n1,2,0\n2,1,1e12\n",
    "real/a.txt": "",
    "real/b.txt": "some text",
}
NUMBERS = [0, 0, 1, 1, 2, 3, 7, 64, -1, 0.0, 0.5, 0.999999, 1.0, 1.5, 5e-324, 1e-300, 1e-9, 1e9]
NUMBERS += [1e15, 10**15, 2**63 - 1, 2**64, 10**400, 1e308, math.inf, -math.inf, math.nan]
AMOUNTS = ["0", "1", "3", "0.4", "-1", "1e-99", "1e99", "1_0", "1__0", "1_.5", "٣", "999999999"]
UNITS = ["ns", "ms", "h", "d", "B", "kB", "GiB", "bit/s", "Gbit/s", "m", "km", ""]
WORDS = ["", " ", "\0", "é\n", "x" * 5000, ".", "~nobody", "real", *FILES, "min", "max", "fewest"]
WORDS += ["bs", "provider", "cell-0", "cell-²", "cell-" + "9" * 5000, "user-1", "rogue-0", "cells"]
WORDS += ["bs:cell-0", "cell-0>bs", "bs:bs", "bs:", "user-0:user-1", "backhaul", "d2d", "payloads"]
ODD = [True, False, {}, [], [[]], datetime.date(2024, 1, 1), datetime.time(1), {"": {"": 0}}]


class Mutator:
    def __init__(self):
        registry = Registry()
        self.registry = registry
        self.texts = [path.read_bytes() for _, path in sorted(topologies().items())]
        self.attacks = {}
        self.tables = {
            "catalog": self.keys(schema.CatalogSettings),
            "cells": self.keys(schema.CellSettings),
            "users": self.keys(schema.UserSettings),
            "workload": self.keys(schema.WorkloadSettings),
            "links.backhaul": self.keys(schema.LinkSettings),
            "links.access": self.keys(schema.LinkSettings),
            "fault": self.keys(schema.FaultSettings),
            "cells.grid": self.keys(schema.Grid),
            "workload.columns": {"time": "", "file": "", "user": ""},
        }
        self.stages = {s: self.keys(registry.stage_settings(s)) for s in registry.stage_names()}
        for stage in self.stages:
            for attack in registry.attack_names(stage):
                own = self.keys(registry.attack_settings(stage, attack)[1])
                self.attacks[stage, attack] = self.keys(schema.AdversarySettings) | own

    def keys(self, kind):
        return {field.encode_name: str(field.type) for field in structs.fields(kind)}

    def value(self, rng, hint="", depth=0):
        """Mostly of a kind that the key's type, written out as `hint`, might take."""
        hint = "" if rng.random() < 0.15 else hint
        if depth < 2 and rng.random() < (0.5 if "list" in hint else 0.03):
            size = rng.choice([1, 1, 2, 4, 12])
            return [self.value(rng, hint.replace("list", "", 1), depth + 1) for _ in range(size)]
        if "unit" in hint:
            kinds = {"time": UNITS[:4], "size": UNITS[4:7], "rate": UNITS[7:9]}
            units = next((some for kind, some in kinds.items() if kind in hint), UNITS[9:])
            return f"{rng.choice(AMOUNTS)} {rng.choice(units)}"
        if "Literal" in hint and rng.random() < 0.7:
            return rng.choice(hint.split("'")[1::2] or WORDS)
        if "bool" in hint:
            return rng.random() < 0.5
        if "int" in hint or "float" in hint:
            return rng.choice(NUMBERS)
        return copy.deepcopy(rng.choice(WORDS if hint else rng.choice([NUMBERS, WORDS, ODD])))

    def changes(self, rng, tables):
        """Dotted keys and their new values, for a scenario with these tables."""
        stage = rng.choice(tables["stages"])
        changes = {}
        if rng.random() < 0.5:  # small, so that more cases fit in the time
            changes["stages"] = [stage]
        if rng.random() < 0.3:
            key, name = rng.choice(
                [
                    ("catalog.from", "files.csv"),
                    ("catalog.folder", "real"),
                    ("workload.from", "trace.csv"),
                    ("cells.from", "places.csv"),
                    ("users.from", "places.csv"),
                ]
            )
            stale = ("count", "grid", "square", "disc", "share", "files", "requests")
            changes |= {f"{key.partition('.')[0]}.{each}": None for each in stale} | {key: name}
        for _ in range(rng.choice([1, 1, 2, 3])):
            where = rng.choice([*self.tables, *[stage] * 8, *["adversary.new"] * 3, ""])
            keys = self.tables.get(where) or self.stages.get(where)
            if where == "adversary.new":
                attack = rng.choice([name for on, name in self.attacks if on == stage])
                changes |= {f"{where}.attack": attack, f"{where}.stage": stage}
                keys = self.attacks[stage, attack]
            if not where:
                keys = dict.fromkeys([*tables, "links", "fault", "adversary"], "")
            key = rng.choice(list(keys))
            gone = rng.random() < 0.1
            changes[f"{where}.{key}".lstrip(".")] = None if gone else self.value(rng, keys[key])
        return changes


def test_no_scenario_gives_a_traceback_or_a_hang(tmp_path):
    mutator = Mutator()
    path = tmp_path / "scenario.toml"
    (tmp_path / "real").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def case(rng):
        text = rng.choice(mutator.texts)
        changes = {}
        if rng.random() < 0.25:
            text = damage(text, rng)
        else:
            changes = mutator.changes(rng, tomllib.loads(text.decode()))
        if changes and rng.random() < 0.1:  # as typed after --set
            key = rng.choice(list(changes))
            typed = damage(repr(changes[key]).encode(), rng).decode(errors="surrogateescape")
            changes[key] = parse_value(typed)
        path.write_bytes(text)
        job, _ = prepare_job(find(path).changed(changes), mutator.registry)
        # What `check` prints, and what a run saves.
        assert 0 <= job.forecast().frames < math.inf
        plan(job, "auto")
        tomllib.loads(tomli_w.dumps(job.scenario.resolved).encode().decode())

    fuzz(case, quick=300)
