"""The limits of a container, and the plans that follow from them."""

import os
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from edgeemu.errors import InputError
from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry, read_plugins
from edgeemu.runtime import resources
from edgeemu.runtime.plan import Capacity, plan
from edgeemu.runtime.ray import private
from edgeemu.scenario.source import find

GB = 10**9
VERSION_1 = "4:memory:/job/step\n2:cpu,cpuacct:/job/step\n1:name=systemd:/\n"
VERSION_2 = "0::/job/step\n"


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    """Puts this process in groups with these files, on a machine with 64 GB free and 32 CPUs."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(32), raising=False)
    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "CGROUPS", tmp_path)

    def make(membership, files):
        if membership:
            resources.MEMBERSHIP.write_text(membership)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return make


@pytest.mark.parametrize(
    ("membership", "files", "memory", "cpus"),
    [
        (None, {}, 64, 32),
        (VERSION_2, {"memory.max": "max", "cpu.max": "max 100000"}, 64, 32),
        (VERSION_2, {"memory.max": 2 * GB, "cpu.max": "150000 100000"}, 2, 2),
        (
            VERSION_2,
            {
                "job/step/memory.max": 16 * GB,
                "job/memory.max": 8 * GB,
                "job/memory.current": 7 * GB,
                "job/memory.stat": f"anon {4 * GB}\nactive_file {GB}\ninactive_file {2 * GB}",
                "job/step/cpu.max": "50000 100000",
                "job/cpu.max": "400000 100000",
            },
            4,
            1,
        ),
        (
            VERSION_1,
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/job/memory.limit_in_bytes": 8 * GB,
                "memory/job/memory.usage_in_bytes": 5 * GB,
                "memory/job/memory.stat": f"inactive_file 7\ntotal_inactive_file {2 * GB}",
                "cpu/cpu.cfs_quota_us": -1,
                "cpu/cpu.cfs_period_us": 100000,
                "cpu/job/step/cpu.cfs_quota_us": 300000,
                "cpu/job/step/cpu.cfs_period_us": 100000,
            },
            5,
            3,
        ),
    ],
    ids=["no cgroups", "no limits", "a container", "nested groups", "version 1"],
)
def test_the_tightest_limit_counts(cgroup, membership, files, memory, cpus):
    cgroup(membership, files)
    assert (resources.free_memory(), resources.usable_cpus()) == (memory * GB, cpus)


@pytest.fixture(scope="module")
def job():
    """Its traffic is dense enough for three hosts, and it has two adversaries."""
    dense = {"workload.requests": 1500, "probabilistic.redraw_every": 5000}
    return prepare_job(find("probabilistic").changed(dense), Registry())[0]


@pytest.mark.parametrize(
    ("files", "hosts", "reason", "parallel"),
    [
        ({"cpu.max": "400000 100000"}, 3, "each have an actor", 4),
        ({"cpu.max": "100000 100000"}, 1, "there is one CPU", 1),
        ({"memory.max": GB}, 1, "GB are free", 3),
        ({"memory.max": GB // 10}, 1, "GB are free", 1),
    ],
)
def test_auto_and_sweeps_go_by_the_limits(cgroup, job, files, hosts, reason, parallel):
    cgroup(VERSION_2, files)
    chosen = plan(job, "auto")
    assert chosen.hosts == hosts and reason in chosen.reason
    assert Capacity.here().parallel_runs(job) == parallel


def test_per_node_and_the_object_store_go_by_the_limits(cgroup, job):
    assert plan(job, "per-node").hosts == 10
    cgroup(VERSION_2, {"memory.max": 2 * GB})
    assert private.options(1)["object_store_memory"] == 250_000_000
    with pytest.raises(InputError, match=r"13 actors .* need 1\.5 GB, and 1\.4 GB are free"):
        plan(job, "per-node")


def test_auto_gives_no_actor_to_a_role_that_no_stage_builds():
    scenario = {"stages": ["faulty"], "cells": {"count": 2}, "users": {"count": 2}}
    registry = Registry(read_plugins([Path(__file__).with_name("faulty.py")]))
    chosen = plan(prepare_job(find(scenario), registry)[0], "auto", Capacity(machines=2))
    assert [chosen.holds(host) for host in range(chosen.hosts)] == ["bs", "provider+cells+users"]
    assert chosen.reason == "the base station and the edge each have an actor"
