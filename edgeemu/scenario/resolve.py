"""Fills in the defaults that depend on the input, and writes the scenario back as TOML tables."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from msgspec import structs

from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.catalog.read import DEFAULT_ZIPF
from edgeemu.scenario.model import DEFAULT_RATE, DEFAULT_REQUESTS, Adversary
from edgeemu.scenario.schema.check import ScenarioSettings
from edgeemu.scenario.schema.settings import dump
from edgeemu.scenario.schema.tables import (
    CatalogSettings,
    CellSettings,
    LinkSettings,
    NetworkSettings,
    WorkloadSettings,
)
from edgeemu.scenario.schema.units import format_quantity
from edgeemu.scenario.topology.model import Topology


def with_defaults(
    settings: ScenarioSettings, catalog: Catalog, topology: Topology
) -> ScenarioSettings:
    """The same settings, stating what the catalog and the topology turned out to be."""
    has_trace = settings.workload.source is not None
    return replace(
        settings,
        catalog=_catalog(settings.catalog, catalog, has_trace),
        cells=_cells(settings.cells, topology),
        network=_network(settings.network, topology),
        users=structs.replace(settings.users, count=topology.users),
        workload=settings.workload if has_trace else _synthetic_workload(settings.workload),
    )


def as_tables(settings: ScenarioSettings, adversaries: Mapping[str, Adversary]) -> dict[str, Any]:
    """The tables that load as the same scenario. Empty ones are left out."""
    links = {kind: LinkSettings(**asdict(link)) for kind, link in settings.links.items()}
    if settings.network.shape is None:
        del links["transit"]
    tables = {
        "seed": settings.seed,
        "stages": list(settings.stages),
        "catalog": dump(settings.catalog),
        "cells": dump(settings.cells),
        "network": dump(settings.network) if settings.network.shape else {},
        "users": dump(settings.users),
        "workload": dump(settings.workload),
        "links": {kind: dump(link) for kind, link in links.items()},
        **{name: dump(stage) for name, stage in settings.stages.items()},
        "adversary": {
            name: dump(adversary.access) | dump(adversary.settings)
            for name, adversary in adversaries.items()
        },
        "fault": [dump(fault) for fault in settings.faults.values()],
    }
    return {key: value for key, value in tables.items() if value not in ({}, [])}


def _catalog(settings: CatalogSettings, catalog: Catalog, has_trace: bool) -> CatalogSettings:
    zipf = settings.zipf
    if zipf is None and settings.source is None and not has_trace:
        zipf = DEFAULT_ZIPF
    return structs.replace(settings, files=catalog.files, zipf=zipf)


def _cells(settings: CellSettings, topology: Topology) -> CellSettings:
    if topology.cache_bytes is None:
        caches = topology.cache.tolist()
    else:
        caches = [format_quantity(size, "size") for size in topology.cache_bytes.tolist()]
    cache = caches[0] if len(set(caches)) == 1 else caches
    # `count` may not stand beside the `grid`, `from` or graph that gave the cells.
    count = topology.cells if topology.cell_positions is None and topology.graph is None else None
    return structs.replace(settings, count=count, cache=cache)


def _network(settings: NetworkSettings, topology: Topology) -> NetworkSettings:
    if settings.source is None or topology.graph is None or topology.graph.origin is None:
        return settings
    return structs.replace(settings, origin=topology.cell_id(topology.graph.origin))


def _synthetic_workload(settings: WorkloadSettings) -> WorkloadSettings:
    requests = settings.requests or DEFAULT_REQUESTS
    rate = settings.rate or DEFAULT_RATE
    return structs.replace(settings, requests=requests, rate=rate)
