"""Damages a run folder at random: each reader must then work, or raise `InputError`.

By default it tries a few fixed seeds. EDGEEMU_FUZZ_SECONDS makes it go on for that long.
"""

import contextlib
import copy
import faulthandler
import io
import itertools
import json
import os
import random
import shutil
import time
import tomllib
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w

from edgeemu import InputError
from edgeemu.report.explorer import page as explorer
from edgeemu.report.plots import images
from edgeemu.report.run import differences, frames, page
from edgeemu.trace.export.pcapng import write_pcapng
from edgeemu.trace.export.text import write_csv, write_jsonl
from edgeemu.trace.query.filters import read_filters
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.checks import NAMED
from edgeemu.trace.store.folder import RunFolder
from edgeemu.trace.store.writer import write_table
from tests.trace import runs

QUICK_CASES = 30
HANG_SECONDS = 300
TARGETS = {"result.json": 3, "scenario.toml": 1, "pictures.json": 1, "trace/*": 4}
TARGETS |= {"network/[cu]*": 1, "truth/*/*": 1}
NUMBERS = [0, 1, -1, 7, 2**26, 2**31 - 1, 2**61, 2**63 - 1, -(2**63)]
REALS = [0.0, -1.5, 5e-324, 1e17, 1e308, -1e308, float("inf"), float("nan")]
WORDS = ["", "inf", "-inf", "a b c", "x >= nan", "<b>\x00\x1b", "$^", "x" * 70_000, "日本", "."]
WORDS += ["cells", "users", "bs", "rogue-3", "user-59999999", "cell-007", "cells:bs", "bs:users"]
WORDS += ["user-1:user-2", "cell-9:bs", "rogue-0>bs", "secure", "payloads", "bars", "running"]
PAYLOADS = [b"", b"\xc1", b"\x81\x01\x02", b"\x81\xa1a\xd6\xff\0\0\0\0", b"\xdd\xff\xff\xff\xff"]
PAYLOADS += [b"\x81\xa1a" + b"\x91" * 2000, b"\x81\xa1\xff\x01", b"\x81\xa1a\x81\xa1b\xc4\x01x"]
VALUES = [*NUMBERS, *REALS, *WORDS, 10**400, "\udc80", None, True, [], {}, [[]], {"a": {}}, [0, 9]]
FILTERS = [{}, {"node": "=1+1", "dropped": True}, {"type": "Fetch", "since": "50 ms"}]
FILTERS += [{"follow": 3, "stage": "probabilistic"}, {"link": "bs:cell-1"}]
FILTERS += [{"adversary": name} for name in ("sizes", "headers", runs.HOSTILE)]


def alter_tree(tree, dice):
    """Changes, renames or removes one value somewhere in JSON or TOML."""
    while True:
        key = dice.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
        if not (isinstance(tree[key], dict | list) and tree[key] and dice.random() < 0.93):
            break
        tree = tree[key]
    alike = [value for value in VALUES if type(value) is type(tree[key])]
    choice = dice.random()
    if choice < 0.8:
        tree[key] = copy.deepcopy(dice.choice(alike if alike and choice < 0.6 else VALUES))
    elif isinstance(tree, dict) and choice < 0.9:
        tree[dice.choice(WORDS)] = tree.pop(key)
    else:
        del tree[key]


def alter_table(table, dice):
    """Changes one column of a table, or its rows, so that the Parquet itself stays valid."""
    key = dice.choice(table.column_names)
    choice = dice.random()
    if choice < 0.1 or not len(table):
        return table.drop_columns(key)
    if choice < 0.2:
        return table.take(dice.sample(range(len(table)), dice.choice([1, len(table)])))
    pools = {pa.int64(): NUMBERS, pa.float64(): REALS, pa.string(): WORDS, pa.binary(): PAYLOADS}
    pools |= {pa.bool_(): [True], pa.list_(pa.string()): [[word] for word in [*WORDS, None]]}
    kind = dice.choice(list(pools)) if choice < 0.3 else table[key].type
    pool = next(pool for each, pool in pools.items() if each == kind)
    values = table[key].to_pylist() if kind == table[key].type else [pool[0]] * len(table)
    value = dice.choice([*pool, None])
    for row in dice.sample(range(len(table)), dice.choice([1, len(table)])):
        values[row] = value
    columns = {name: table[name] for name in table.column_names} | {key: pa.array(values, kind)}
    if key == "payload" and kind == pa.binary():
        columns["length"] = pa.array([len(each or b"") for each in values])
    return pa.table(columns)


def alter_contents(path, dice):
    if path.suffix == ".parquet":
        table = alter_table(pq.read_table(path), dice)
        named = [f.name for f in table.schema if f.name in NAMED and f.type == pa.string()]
        encoded = {key: table[key].dictionary_encode() for key in named}
        return write_table(
            path, pa.table({k: encoded.get(k, table[k]) for k in table.column_names})
        )
    is_json = path.suffix == ".json"
    tree = (json if is_json else tomllib).loads(path.read_text())
    for attack in tree.get("attacks", {}).values() if is_json else ():
        attack["details"] = {}  # nothing reads them, and they would soak up the changes
    alter_tree(tree, dice)
    with contextlib.suppress(TypeError, UnicodeError):  # TOML has no null and no surrogates
        path.write_bytes((json if is_json else tomli_w).dumps(tree).encode())


def alter_bytes(path, dice):
    data = bytearray(path.read_bytes())
    # A Parquet footer has no checksum, so it is where changed bytes reach furthest.
    first = max(len(data) - 1500, 0) if path.suffix == ".parquet" and dice.random() < 0.7 else 0
    for _ in range(dice.choice([1, 1, 3, 20])):
        data[dice.randrange(first, len(data))] = dice.randrange(256)
    path.write_bytes(data[: dice.randrange(len(data))] if dice.random() < 0.1 else data)


def alter_entry(path, dice):
    path.unlink()
    dice.choice(
        [
            lambda: None,
            path.mkdir,
            path.touch,
            lambda: os.mkfifo(path),
            lambda: path.symlink_to(path),
            lambda: path.symlink_to("absent"),
            lambda: path.write_text("[" * 100_000),
        ]
    )()


def damage(folder, dice):
    """Damages one file, and returns its name."""
    (pattern,) = dice.choices(list(TARGETS), list(TARGETS.values()))
    path = dice.choice(sorted(folder.glob(pattern)) or [folder / "result.json"])
    dice.choices([alter_contents, alter_bytes, alter_entry], [6, 3, 1])[0](path, dice)
    return path.name


def readers(folder, sound, dice):
    def select():
        run = RunFolder(folder)
        return Selection(run, read_filters(run, **dice.choice(FILTERS)))

    def export(write):
        selection = select()
        write(selection.tables(), selection.schema, io.BytesIO())

    yield lambda: list(frames.listing(select(), None))
    yield lambda: frames.summary_lines(select().summary())
    yield lambda: select().table()
    for write in (write_csv, write_jsonl, write_pcapng):
        yield lambda write=write: export(write)
    yield lambda: differences.diff_lines(RunFolder(folder), sound)
    yield lambda: list(RunFolder(folder).batches("probabilistic"))
    yield lambda: page.render(RunFolder(folder))
    yield lambda: explorer.render(select())


def test_a_damaged_folder_is_read_or_refused(tmp_path, monkeypatch):
    seconds = float(os.environ.get("EDGEEMU_FUZZ_SECONDS", 0))
    run = runs.make(tmp_path / "sound", batch=150, **{"workload.requests": 40})
    origins = [run.path, runs.unfinished(run, tmp_path / "early", parts=100)]
    sound = RunFolder(run.path)
    outcomes = Counter()
    deadline = time.monotonic() + seconds
    draw = images._image
    for seed in itertools.count() if seconds else range(QUICK_CASES):
        if seconds and time.monotonic() > deadline:
            break
        dice = random.Random(seed)
        shutil.rmtree(tmp_path / "copy", ignore_errors=True)
        folder = shutil.copytree(dice.choices(origins, [3, 1])[0], tmp_path / "copy")
        damaged = damage(folder, dice)
        # Drawing costs more than all the rest, and depends on that one file alone.
        monkeypatch.setattr(
            images, "_image", draw if damaged == "pictures.json" else lambda _: "  "
        )
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=2)
        try:
            for read in readers(folder, sound, dice):
                try:
                    read()
                    outcomes["read"] += 1
                except InputError:
                    outcomes["refused"] += 1
        except Exception as error:
            error.add_note(f"seed {seed} damaged {damaged}, and left it in {folder}")
            raise
        finally:
            faulthandler.cancel_dump_traceback_later()
    print(f"{seed + 1} folders: {dict(outcomes)}")
    assert outcomes["read"] > 0 < outcomes["refused"]
