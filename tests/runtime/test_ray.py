"""The private Ray, and the settings that a run must work in."""

import ast
import contextlib
import ipaddress
import json
import os
import re
import shutil
import socket
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import edgeemu
from edgeemu.experiments.run import measure

full = pytest.mark.full
PLUGIN = Path(__file__).with_name("faulty.py")

# Starts Ray as a careful user would, with every setting that keeps it on this machine.
OWN_RAY = """
import os, secrets
os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_USAGE_STATS_ENABLED="0",
    http_proxy="disabled://none", no_proxy="", NO_PROXY="",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0", RAY_ENABLE_AUTO_CONNECT="0",
    RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32),
)
import ray, edgeemu
def start(cpus=1):
    ray.init("local", include_dashboard=False, num_cpus=cpus)
def run(out):
    return edgeemu.run("faulty.toml", plugins=["faulty.py"], actors=1, out=out).result
"""


@pytest.fixture(scope="module")
def digest():
    scenario = {"stages": ["faulty"], "cells": {"count": 1}, "users": {"count": 1}}
    return measure(scenario, plugins=[PLUGIN])["digest"]


def is_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def private_names(source):
    """Underscored names that a module imports from Ray, takes from anything else, or passes."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            paths = [f"{getattr(node, 'module', '')}.{each.name}".strip(".") for each in node.names]
            names += [part for path in paths if path.startswith("ray.") for part in path.split(".")]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            names.append(node.attr)
        elif isinstance(node, ast.keyword):
            names.append(node.arg or "")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            names += re.findall(r"(?:^|\bray\.(?:\w+\.)*)(_\w+)", node.value)
    pythons = {"__file__", "__module__", "__main__", "__pycache__"}
    return {name for name in names if name.startswith("_")} - pythons


@pytest.mark.parametrize(
    "line",
    [
        "import ray._raylet",
        "from ray._private import worker",
        "from ray.util import _hidden",
        "self._ray._private.state",
        "ray.init(_temp_dir='x')",
        "options = {'_temp_dir': 'x'}",
        "actor.__ray_ready__.remote()",
        "getattr(job, '_client_job')",
        "run_module('ray._private.workers.default_worker')",
    ],
)
def test_the_search_for_private_names_finds_each_kind(line):
    assert private_names(line)


def test_the_source_uses_no_private_name_of_ray():
    """Import-linter keeps Ray out of all other packages."""
    sources = list(Path(edgeemu.__file__).parent.glob("runtime/ray/**/*.py"))
    assert sources
    for path in sources:
        assert not private_names(path.read_text()), path


def test_ray_is_private_and_its_death_is_an_error_that_the_caller_survives(launch):
    program = """
import sys, edgeemu
changes = {"faulty.fault": "spin", "faulty.signal": "signal"}
try:
    edgeemu.run("faulty.toml", plugins=["faulty.py"], set=changes, actors=1, out="run")
except edgeemu.RunError as error:
    print(error)
assert "ray" not in sys.modules
"""
    careless = {"RAY_AUTH_MODE": "disabled", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
    run = launch(sys.executable, "-c", program, env=careless)
    run.reaches()
    listening = []
    for process in run.processes():
        with contextlib.suppress(psutil.NoSuchProcess):
            sockets = process.net_connections()
            listening += [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
    assert len(listening) >= 6  # Ray's own two, the driver, and three actors
    assert all(map(is_loopback, listening))
    (head,) = run.titled("gcs_server")
    for server in (head, *run.titled("raylet")):
        assert server.environ()["RAY_AUTH_MODE"] == "token"
    (scratch,) = run.scratch.iterdir()
    assert scratch.stat().st_mode & 0o777 == 0o700

    head.kill()
    run.ends(0, seconds=30).leaves_nothing()
    assert "head service died" in run.stdout
    assert (run.result["status"], run.result["error"]) == ("failed", run.stdout.strip())
    assert not scratch.exists()


def test_a_program_that_imported_ray_gets_everything_back_and_its_home_untouched(
    launch, digest, tmp_path
):
    """It runs in an odd folder, which holds a stray module that no worker may import."""
    program = """
import os, signal, subprocess, sys, psutil, ray, edgeemu.experiments.run
def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    children = psutil.Process().children(recursive=True)
    return dict(os.environ), handlers, children, sys.excepthook, os.getcwd()
with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
    before = state()
    edgeemu.run("faulty.toml", plugins=["faulty.py"], actors=1, out="run")
    assert state() == before and child.poll() is None and not ray.is_initialized()
"""
    home = tmp_path / "home"
    folder = tmp_path / "mes données à moi"
    home.mkdir()
    folder.mkdir()
    (folder / "scipy.py").write_text("raise ImportError('the stray one')")
    own = {"http_proxy": "disabled://mine", "no_proxy": "localhost", "HOME": str(home)}
    run = launch(sys.executable, "-P", "-c", program, name=folder.name, env=own).ends(0)
    run.leaves_nothing()
    assert (run.result["digest"], run.stdout, run.stderr) == (digest, "", "")
    assert not any(home.iterdir()) and not any(run.scratch.iterdir())


@full
def test_two_runs_at_once_in_awkward_surroundings(faulty, digest, tmp_path):
    """One has a single CPU and no home. The other has a folder that is too long for a socket."""
    long = tmp_path / ("long é " * 20)
    long.mkdir()
    cpu = shutil.which("taskset") and ["taskset", "-c", min(os.sched_getaffinity(0))]
    runs = [
        faulty("--actors=per-role", "--json", prefix=cpu or (), env={"HOME": "/dev/null/none"}),
        faulty("--actors=2", "--json", env={"TMPDIR": str(long), "RAY_TMPDIR": ""}),
    ]
    for run, actors in zip(runs, (6, 4), strict=True):
        run.ends(0).leaves_nothing()
        result = json.loads(run.stdout)
        assert (result["status"], result["digest"]) == ("complete", digest)
        assert len({actor["pid"] for actor in result["actors"]}) == actors
        assert run.stderr == ""
    assert not any(long.iterdir())


@full
def test_uv_run_works_and_a_stray_module_in_the_working_folder_is_not_imported(launch, tmp_path):
    if not (uv := shutil.which("uv", path=os.pathsep.join([f"{sys.prefix}/bin", os.defpath]))):
        pytest.skip("uv is not installed")
    (tmp_path / "here").mkdir()
    (tmp_path / "here" / "scipy.py").write_text("raise ImportError('the stray one')")
    command = uv, "run", "--no-project", "--offline", "--python", sys.executable, "python", "-P"
    flags = "run", "probabilistic", "--set=workload.requests=500", "--out=run"
    cache = {"UV_CACHE_DIR": str(tmp_path / "cache")}
    run = launch(*command, "-m", "edgeemu", *flags, name="here", env=cache).ends(0)
    assert run.result["digest"] == measure("probabilistic", {"workload.requests": 500})["digest"]
    assert re.fullmatch(r"auto: .*\n", run.stderr)


@full
def test_the_callers_ray_is_used_and_left_running(launch, digest):
    program = """
start()
before = dict(os.environ)
result = run("run")
assert ray.is_initialized() and ray.get(ray.put(7)) == 7 and dict(os.environ) == before
known = ray._private.state.actors().values()
assert {actor["pid"] for actor in result["actors"]} == {actor["Pid"] for actor in known}
import psutil
left = [psutil.Process(a["pid"]) for a in result["actors"] if psutil.pid_exists(a["pid"])]
assert not psutil.wait_procs(left, 60)[1]
"""
    assert launch(sys.executable, "-c", OWN_RAY + program).ends(0).result["digest"] == digest


@full
def test_a_ray_that_the_caller_started_without_cpus_takes_a_run_and_a_sweep(launch, digest):
    program = """
import warnings
start(cpus=0)
warnings.filterwarnings("error", ".*no machine with CPUs")
run("run")
options = dict(plugins=["faulty.py"], seeds=1, traces=True, out="sweep")
edgeemu.sweep("faulty.toml", {"faulty.pings": [1, 2, 3]}, **options)
"""
    done = launch(sys.executable, "-c", OWN_RAY + program).ends(0)
    assert done.result["digest"] == digest
    folders = [path.parent for path in (done.folder / "sweep").rglob("scenario.toml")]
    assert [edgeemu.open(folder).result["status"] for folder in folders] == ["complete"] * 3


@full
def test_two_threads_can_run_and_the_program_can_start_its_own_ray_afterwards(launch, digest):
    program = """
from concurrent.futures import ThreadPoolExecutor
first, second = ThreadPoolExecutor().map(run, ["run", "other"])
assert first["digest"] == second["digest"]
assert not ray.is_initialized()
start()
assert ray.get(ray.remote(lambda: 7).remote()) == 7
"""
    assert launch(sys.executable, "-c", OWN_RAY + program).ends(0).result["digest"] == digest


@pytest.fixture
def offline(unshared):
    """A prefix that runs a command in a network of its own, which has nothing but loopback."""
    if not shutil.which("ip"):
        pytest.skip("it needs iproute2")
    return [*unshared("--net"), "sh", "-c", 'ip link set lo up && exec "$@"', "-"]


@full
@pytest.mark.parametrize("first", ["", "import ray"], ids=["plain", "after importing Ray"])
def test_a_run_connects_to_nothing_but_loopback(launch, offline, first):
    if not shutil.which("strace"):
        pytest.skip("it needs strace")
    program = f"""{first}
import edgeemu
edgeemu.run("faulty.toml", plugins=["faulty.py"], actors=1, out="run")
"""
    traced = "strace", "-f", "-qq", "--seccomp-bpf", "-e", "connect,sendto", "-o", "calls"
    run = launch(*offline, *traced, sys.executable, "-c", program).ends(0)
    calls = (run.folder / "calls").read_text(errors="replace")
    reached = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', calls))
    assert reached
    assert all(map(is_loopback, reached)), reached


@full
def test_a_ray_that_listens_beyond_loopback_is_stopped(faulty, offline, tmp_path):
    """Ray is set up as always. A hook in its driver stands in for a release that opens a port."""
    (tmp_path / "sitecustomize.py").write_text("""
import socket, sys
if "edgeemu.runtime.ray.child" in sys.orig_argv:
    server = socket.create_server(("0.0.0.0", 4321))
""")
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    run = faulty(prefix=offline, env={"PYTHONPATH": path}).ends(1)
    run.leaves_nothing()
    assert "listened on 0.0.0.0, port 4321" in run.stderr
    assert not (run.folder / "run").exists()


@full
def test_city_runs_where_the_cgroup_reports_2_gib(launch, unshared):
    """The limit is only reported, so the test itself sees whether the run stays within it."""
    limit = 2 << 30
    limited = f"""
        mount -t tmpfs none /sys/fs/cgroup; cd /sys/fs/cgroup; mkdir memory
        echo {limit} | tee memory.max >memory/memory.limit_in_bytes
        echo 200000000 | tee memory.current >memory/memory.usage_in_bytes
        printf '%s 0\\n' active_file inactive_file total_active_file total_inactive_file |
            tee memory.stat >memory/memory.stat
        cd "$OLDPWD"; exec "$@"
    """
    prefix = *unshared("--mount"), "sh", "-ec", limited, "-"
    run = launch(*prefix, sys.executable, "-m", "edgeemu", "run", "city", "--out=run")
    peak = 0
    while run.process.poll() is None:
        held = 0
        for process in run.processes():
            with contextlib.suppress(psutil.Error):
                held += process.memory_full_info().pss
        peak = max(peak, held)
        time.sleep(1)
    assert run.ends(0).result["status"] == "complete"
    print(f"at most {peak / 1e6:.0f} MB")
    assert 0 < peak < limit


@pytest.fixture
def port():
    """A port of our own on loopback. It refuses connections until the test listens on it."""
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        yield own


def answer(port, greeting):
    def serve():
        with contextlib.suppress(OSError), contextlib.ExitStack() as peers:
            while True:
                peers.enter_context(port.accept()[0]).sendall(greeting)

    port.listen()
    threading.Thread(target=serve, daemon=True).start()


@pytest.mark.parametrize(
    ("greeting", "words"),
    [
        (None, "Connection refused"),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "another kind of server"),
        pytest.param(b"", "no Ray cluster answers", marks=full),
        pytest.param(b"\0\0\0\4\0\0\0\0\0", "cannot join the cluster", marks=full),
    ],
    ids=["closed", "web server", "silent", "silent after its greeting"],
)
def test_an_address_that_does_not_answer_fails_within_20_seconds(faulty, port, greeting, words):
    if greeting is not None:
        answer(port, greeting)
    address = f"127.0.0.1:{port.getsockname()[1]}"
    run = faulty(env={"RAY_ADDRESS": address}).ends(2, seconds=20)
    assert address in run.stderr and words in run.stderr
    assert not (run.folder / "run").exists()


@pytest.mark.parametrize("address", ["127.0.0.1", "ray://127.0.0.1:1", "127.0.0.1:99999", ":1"])
def test_an_address_must_be_a_host_and_a_port(address):
    with pytest.raises(edgeemu.InputError, match="is not HOST:PORT"):
        edgeemu.run("probabilistic", address=address)


def test_a_folder_in_the_cache_of_a_ray_job_is_warned_of(tmp_path):
    cached = tmp_path / "runtime_resources" / "working_dir_files" / "package" / "run"
    with pytest.warns(UserWarning, match="which Ray deletes"):
        edgeemu.run("probabilistic", set={"workload.requests": 10}, inline=True, out=cached)
