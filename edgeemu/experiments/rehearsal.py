"""An adversary's own emulator. It holds the public scenario: no seed, and no real requests."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Final

from msgspec import structs

from edgeemu.attacks.attack import Variation
from edgeemu.attacks.learned.view.questions import hides_who
from edgeemu.engine import SECOND, Dice, Node
from edgeemu.engine.rng import derive
from edgeemu.maths import Ints
from edgeemu.runtime.inline import stage_batches
from edgeemu.runtime.job import Job
from edgeemu.scenario.catalog.model import content_key
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.schema.tables import ServingSettings, WorkloadSettings
from edgeemu.scenario.workload.requests import Requests
from edgeemu.scheme.serving.stage import ServingStage
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import Batch

_BUILDERS: Final = ("provider", "base_station", "cell", "users")


@dataclass(frozen=True)
class Rehearsal:
    """Emulates the stages that lead up to the one under attack, and that one."""

    scenario: Scenario
    kinds: Sequence[type[Stage[Any]]]
    inputs: Inputs
    logged_times: bool = False
    """Whether the real requests have the times of a log, which are not here."""

    @classmethod
    def of(cls, real: Scenario, kinds: Sequence[type[Stage[Any]]], inputs: Inputs) -> "Rehearsal":
        """A rehearsal of the last stage in `kinds`."""
        catalog = replace(real.catalog, content_key=0)
        public = replace(
            real,
            seed=0,
            catalog=catalog,
            workload=_public_workload(real),
            trace=None,
            adversaries={},
            resolved={},
        )
        tables = {key: table for key, table in inputs.tables.items() if key != "workload.from"}
        logged_times = real.trace is not None and real.trace.times is not None
        return cls(public, kinds, Inputs(inputs.base, tables), logged_times)

    def __call__(
        self, number: int, variation: Variation | None = None
    ) -> tuple[Stage[Any], Iterator[Batch]]:
        variation = variation or Variation()
        seed = derive("rehearsal", number)
        catalog = replace(self.scenario.catalog, content_key=content_key(seed))
        scenario = replace(self.scenario, seed=seed, catalog=catalog)
        *earlier, attacked = self.kinds
        if variation.most_requests is not None:
            scenario = _shortened(scenario, attacked.name, variation.most_requests)
        if variation.purpose is not None:
            attacked = _with_purposes(attacked, variation.purpose)
        stages = [kind(scenario) for kind in (*earlier, attacked)]
        if isinstance(stage := stages[-1], ServingStage):
            stage.requests = self._requests(stage, variation)
        for stage in stages:
            stage.check(self.inputs)
        return stages[-1], stage_batches(Job(scenario, stages), stages[-1].name)

    def _requests(self, stage: ServingStage[Any], variation: Variation) -> Requests:
        requests = stage.requests
        return _VariedRequests(
            **{field.name: getattr(requests, field.name) for field in fields(Requests)},
            copied_gaps=variation.gaps if self.logged_times else None,
            other_files=variation.other_requests,
            other_users=variation.other_requests and hides_who(stage),
        )


@dataclass(frozen=True)
class _VariedRequests(Requests):
    """The same requests, but for what a `Variation` changes."""

    copied_gaps: Ints | None = None
    other_files: bool = False
    other_users: bool = False

    def blocks(self, start: int, stop: int) -> Iterator[tuple[Ints, Ints, Ints, Ints]]:
        redrawn = self._redrawn.blocks(start, stop)
        for numbers, times, users, files in super().blocks(start, stop):
            if self.other_files:
                _, _, other_users, files = next(redrawn)
                # A demand ties files to users, so one cannot change without the other.
                users = other_users if self.other_users or self.demand is not None else users
            yield numbers, times, users, files

    def _gaps(self, numbers: Ints) -> Ints:
        if self.copied_gaps is None or not len(self.copied_gaps):
            return super()._gaps(numbers)
        return self.copied_gaps.take(numbers, mode="wrap")

    @cached_property
    def _redrawn(self) -> Requests:
        own = {field.name: getattr(self, field.name) for field in fields(Requests)}
        return replace(Requests(**own), dice=Dice(derive(self.dice.key, "twin")))


def _shortened(scenario: Scenario, stage: str, most: int) -> Scenario:
    settings = scenario.stages[stage]
    if not isinstance(settings, ServingSettings) or scenario.requests(stage).count <= most:
        return scenario
    stages = scenario.stages | {stage: structs.replace(settings, requests=most)}
    workload = structs.replace(scenario.workload, warmup=min(scenario.workload.warmup, most // 2))
    return replace(scenario, stages=stages, workload=workload)


def _with_purposes(kind: type[Stage[Any]], rename: Callable[[str], str]) -> type[Stage[Any]]:
    """The same stage, in which the purpose of every random draw goes through `rename`."""

    def draw(method: Callable[[Any, str], object], owner: object, purpose: str) -> object:
        return method(owner, rename(purpose))

    def builder(name: str) -> Callable[..., Node | None]:
        def build(stage: Stage[Any], *arguments: object) -> Node | None:
            node: Node | None = getattr(kind, name)(stage, *arguments)
            for method in ("dice", "random") if node is not None else ():
                vars(node).setdefault(method, partial(draw, getattr(type(node), method), node))
            return node

        return build

    def dice(stage: Stage[Any], purpose: str) -> object:
        return draw(kind.dice, stage, purpose)

    return type(
        kind.__name__, (kind,), {"dice": dice} | {name: builder(name) for name in _BUILDERS}
    )


def _public_workload(real: Scenario) -> WorkloadSettings:
    """How many requests a log has, and how dense they are, is in plain sight."""
    workload = real.workload
    if real.trace is None:
        return workload
    count = len(real.trace.files)
    rate = None
    if real.trace.times is not None:
        nanoseconds = int(real.trace.times[-1] - real.trace.times[0])
        rate = count * float(SECOND) / max(nanoseconds, count)
    return structs.replace(
        workload, requests=workload.requests or count, rate=workload.rate or rate
    )
