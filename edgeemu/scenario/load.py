"""Turns a scenario's tables into a checked `Scenario`."""

from edgeemu.scenario import resolve
from edgeemu.scenario.adversaries import read_adversaries
from edgeemu.scenario.catalog.read import read_catalog
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.movement.checks import check_movement, check_walks
from edgeemu.scenario.movement.locations import logged_cells
from edgeemu.scenario.schema.check import check_tables
from edgeemu.scenario.schema.schemes import Schemes
from edgeemu.scenario.schema.tables import ServingSettings
from edgeemu.scenario.source import Source
from edgeemu.scenario.topology.links import read_faults
from edgeemu.scenario.topology.read import check_network, read_topology
from edgeemu.scenario.workload.checks import check_memory, check_pseudonyms, read_memory
from edgeemu.scenario.workload.matching import (
    match_trace,
    with_trace_movement,
    with_trace_user_ids,
)
from edgeemu.scenario.workload.read import read_trace


def load(source: Source, schemes: Schemes, inputs: Inputs | None = None) -> tuple[Scenario, Inputs]:
    """Checks every table and reads every input file, apart from those that `inputs` hold."""
    given = check_tables(source.tables, schemes)
    stages = list(given.stages)
    classes = {name: schemes.stage(name) for name in stages}
    check_network(given.network, given.cells, classes)
    why_unlocated = check_movement(given.cells, given.network, given.users, given.workload, classes)
    memory = read_memory(given.workload, given.users)
    inputs = inputs or Inputs(source.base)

    raw_trace = read_trace(given.workload, given.catalog.lengths, inputs, why_unlocated)
    check_pseudonyms(given, raw_trace)
    parts = 1 if memory is None else memory.parts
    catalog = read_catalog(given.catalog, given.seed, raw_trace, inputs, parts)
    trace_users = 0 if raw_trace is None else raw_trace.user_count
    logged = None
    has_own_cells = given.network.source is not None or given.network.tree is not None
    if raw_trace is not None and raw_trace.locations is not None and not has_own_cells:
        logged = logged_cells(raw_trace.locations, given.cells, inputs)
    topology = read_topology(
        given.cells,
        given.network,
        given.links["transit"],
        given.users,
        catalog,
        given.seed,
        trace_users,
        inputs,
        logged,
    )
    trace = None
    if raw_trace is not None:
        trace = match_trace(raw_trace, catalog, topology, given.links["access"], given.seed, inputs)
        topology = with_trace_user_ids(topology, raw_trace)
        topology = with_trace_movement(topology, trace, inputs)
    adversaries = read_adversaries(given.adversaries, stages, topology, schemes, inputs)
    faults = read_faults(given.faults, stages, topology)

    settings = resolve.with_defaults(given, catalog, topology)
    scenario = Scenario(
        name=source.name,
        seed=settings.seed,
        stages=settings.stages,
        adversaries=adversaries,
        catalog=catalog,
        topology=topology,
        workload=settings.workload,
        trace=trace,
        links=settings.links,
        faults=faults,
        resolved=resolve.as_tables(settings, adversaries),
        policies=schemes.added_policies(),
        stage_classes=classes,
        memory=memory,
    )
    check_walks(scenario, inputs)
    for name, stage in scenario.stages.items():
        if memory is not None and isinstance(stage, ServingSettings):
            check_memory(name, scenario.requests(name), inputs)
    return scenario, inputs
