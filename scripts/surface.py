"""Lists edgeemu's public surface, and adds what is new to tests/fixtures/surface.txt.

A line in that file is a promise: the tests fail if one is no longer true, or if one is missing.

Usage: python scripts/surface.py
"""

import inspect
from collections.abc import Iterator
from pathlib import Path

import msgspec
import typer

import edgeemu
from edgeemu import extend, maths
from edgeemu.cli import app
from edgeemu.experiments.run import measure
from edgeemu.maths import dbitflip, gf2, gf65536, intervals, solver
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.bundled import topologies
from edgeemu.scenario.schema import tables as schema
from edgeemu.scheme.eviction import POLICIES
from edgeemu.trace.store.columns import TRACE_SCHEMA

FIXTURES = Path(__file__).resolve().parents[1] / "tests/fixtures"
PROMISES = FIXTURES / "surface.txt"
# The methods of these classes that the manual names. The rest serve the built-in schemes.
METHODS = {
    "Node": "address after answered ask begin broadcast defer dice last_request_due log log_each "
    "lossy members now publish random recall remember restart send send_each tell waiting",
    "Stage": "appraise base_station beyond catalog cell check claim counts_files dice equal_files "
    "follows forecast leaves limits linked links meter model name phases provider quantities "
    "receives remedy scenario secret settings skewed_units takers takes takes_moving_users "
    "topology trials units users why_users_stand",
    "ServingStage": "cell_shares counted epochs eviction_policy hides_hits itinerary per_epoch "
    "planned_spots redraws requests takes_logged_lengths units user_link users_config "
    "visited_spots",
    "SizedStage": "lengths reply_lengths",
    "Lengths": "cut equal omitted padded pads sizes",
    "UsersConfig": "hashes per_epoch requests topology",
    "CachingStage": "cache",
    "CachingMeter": "predicted",
    "Cache": "admits answer hides resize settings",
    "Demand": "asked asker file hit ticket",
    "EvictionPolicy": "admit evict hit name request",
    "Station": "files popularity prepare serve stocked usable",
    "Provider": "popularity",
    "Users": "accept fail fetch_whole hashes pending request request_message",
    "Catalog": "content files hashes head id ids lengths payload popularity size_unit sizes",
    "Scenario": "catalog links lossy timeout topology",
    "Inputs": "notes table warnings",
    "Rows": "lines table",
    "Requests": "count demand first frequencies seconds shares trace users warmup",
    "Column": "aliases high kind low name required",
    "Timer": "cancel",
    "RequestTrace": "files times users",
    "Sent": "message receiver sender",
    "Dice": "bytes choices uniform uniforms",
}
BUILT_FOR_YOU = (
    "Adversary Batch Brief Cache Catalog Challenge Demand Dice Frames Inputs LinkClass "
    "RequestTrace Requests Rows Run Scenario Sent Sweep Timer Topology UsersConfig View"
)
"""Classes whose constructors are not promised."""


def parameters(name: str, function: object) -> Iterator[str]:
    """A line for each parameter, so that adding an optional one breaks no promise."""
    yield f"python {name}"
    is_class = isinstance(function, type) and not issubclass(function, BaseException)
    if not (is_class or inspect.isfunction(function)):
        return
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if each.kind is each.KEYWORD_ONLY else f"place {place}"
        yield f"python {name}({each.name}) {where}" + (
            " optional" * (each.default is not each.empty)
        )


def has_member(kind: type, name: str) -> bool:
    """Whether a class has this method or attribute, or declares it for its objects."""
    declared = (inspect.get_annotations(each) for each in kind.__mro__)
    return hasattr(kind, name) or any(name in names for names in declared)


def python() -> Iterator[str]:
    """Names and signatures."""
    for module in (edgeemu, extend, maths, dbitflip, gf2, gf65536, intervals, solver):
        for name in module.__all__:
            value = getattr(module, name)
            path = f"{module.__name__}.{name}"
            built_for_you = name in BUILT_FOR_YOU.split()
            yield from parameters(path, None if built_for_you else value)
            if isinstance(value, type):
                own = [*vars(value), *inspect.get_annotations(value)]
                for member in METHODS[name].split() if name in METHODS else own:
                    if not has_member(value, member):
                        continue
                    if not member.startswith("_") and member not in (
                        "more",
                        "truth",
                        "transit",
                        "rehearse",
                        "rehearses",
                    ):
                        found = getattr(value, member, None)
                        yield from parameters(
                            f"{path}.{member}", found if inspect.isfunction(found) else None
                        )


def commands() -> Iterator[str]:
    """Commands and flags."""
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        for parameter in command.params:
            for flag in parameter.opts:
                yield " ".join(f"edgeemu {name} {flag if flag[0] == '-' else 'ARGUMENT'}".split())


def scenario() -> Iterator[str]:
    """Topologies, scenario keys, and the words that a key takes."""
    registry = Registry()
    tables = {name: kind for name, kind in vars(schema).items() if name.endswith("Settings")}
    tables = {name.removesuffix("Settings").lower(): kind for name, kind in tables.items()}
    tables |= {name: registry.stage_settings(name) for name in registry.stages}
    tables |= {
        f"attack {k}": registry.attack_settings(*k.rpartition(".")[::2])[1]
        for k in registry.attacks
    }
    yield from (f"key replacement.policy = {name}" for name in POLICIES)
    yield from (f"topology {name}" for name in topologies())
    for table, kind in tables.items():
        yield from [f"key {table}"] if table else []
        for field in msgspec.inspect.type_info(kind).fields:
            yield f"key {table}.{field.encode_name}"
            for option in getattr(
                field.type, "types", [getattr(field.type, "item_type", field.type)]
            ):
                for word in getattr(option, "values", ()):
                    yield f"key {table}.{field.encode_name} = {word}"


def results() -> Iterator[str]:
    """Columns of the trace, and the fields that each stage and attack adds to the result."""
    yield from (f"column {field.name} {field.type}" for field in TRACE_SCHEMA)
    for name in topologies():
        result = measure(name)
        for stage, entry in result["stages"].items():
            for part in ("metrics", "details"):
                yield from (f"result {stage}.{part}.{key}" for key in entry[part])
        for entry in result["attacks"].values():
            yield from (f"result attacks.{key}" for key in entry)
            for part in ("metrics", "details"):
                yield from (f"result {entry['attack']}.{part}.{key}" for key in entry[part])


def surface() -> set[str]:
    """Every line that is true today."""
    return {*python(), *commands(), *scenario(), *results()}


if __name__ == "__main__":
    promised = set(PROMISES.read_text().splitlines()) if PROMISES.exists() else set()
    PROMISES.write_text("".join(f"{line}\n" for line in sorted(promised | surface())))
