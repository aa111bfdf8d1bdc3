"""Runs on the two hosts of scripts/cluster. The second has no edgeemu, and none of our files."""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import edgeemu
from edgeemu.experiments.run import measure

full = pytest.mark.full
SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "cluster"
KERNEL = Path(edgeemu.__file__).parent / "engine" / "kernel"
HOSTS = {"10.77.0.1", "10.77.0.2"}
FAULTY = "edgeemu run faulty.toml --plugin faulty.py --actors per-role"


def obstacle():
    if sys.platform != "linux" or os.geteuid() != 0:
        return "the two-host cluster needs Linux, and root"
    if not all(map(shutil.which, ("ip", "unshare", "nsenter", "setpriv"))):
        return "the two-host cluster needs iproute2 and util-linux"
    cable = "ip link add one type veth peer name other"
    trial = ["unshare", "--net", "--mount-proc", "--pid", "--fork", *cable.split()]
    done = subprocess.run(trial, capture_output=True, text=True)
    return done.returncode and f"namespaces cannot be made here: {done.stderr.strip()}"


@pytest.fixture
def on_cluster(launch):
    """Runs a shell script on the first host. Every line of it must succeed."""
    if reason := obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    def run(script, **settings):
        fails = 'fails() { s=$1; shift; "$@" && exit 1 || test $? = $s; }\n'
        env = {"PYTHON": sys.executable, **settings}
        done = launch(SCRIPT, "bash", "-ec", fails + script, env=env)
        done.ends(0, seconds=900).leaves_nothing(5)
        return done

    return run


def faulty_digest(done, changes=None, scenario="faulty.toml"):
    return measure(done.folder / scenario, changes, plugins=[done.folder / "faulty.py"])["digest"]


def swept_digests(done):
    folders = [path.parent for path in (done.folder / "sweep").rglob("scenario.toml")]
    return sorted(edgeemu.open(folder).result["digest"] for folder in folders)


@full
def test_a_run_and_a_sweep_give_the_same_as_inline(on_cluster):
    done = on_cluster("""
        fails 1 $SECOND_HOST "$PYTHON" -c 'import edgeemu.engine' 2>/dev/null
        fails 1 $SECOND_HOST test -e "$PWD/faulty.py"
        test -z "$(ip route show default; $SECOND_HOST ip route show default)"
        edgeemu run routing --out run
        $SECOND_HOST find /run/edgeemu /tmp -path '*/py_modules_files/*/kernel/compiled*' >sent.txt
        printf 'id,count\\na,9\\nb,4\\nc,1\\n' >files.csv
        echo 'catalog.from = "files.csv"' | cat - faulty.toml >own.toml
        unset RAY_ADDRESS
        edgeemu sweep own.toml --plugin faulty.py --vary faulty.pings=1,2,3,4 --seeds 1 \\
            --traces --out sweep --address auto
    """)
    assert done.result["digest"] == measure("routing")["digest"]
    sent = {Path(line).name for line in (done.folder / "sent.txt").read_text().splitlines()}
    assert sent == {path.name for path in KERNEL.glob("compiled*") if path.suffix != ".c"}
    assert {actor["host"] for actor in done.result["actors"]} == HOSTS
    inline = [faulty_digest(done, {"faulty.pings": n}, "own.toml") for n in (1, 2, 3, 4)]
    assert swept_digests(done) == sorted(inline)


@full
def test_city_gives_the_same_as_inline_also_after_a_private_run(on_cluster):
    done = on_cluster("""
        address=$RAY_ADDRESS
        unset RAY_ADDRESS
        python -c 'import sys, edgeemu
edgeemu.run("faulty.toml", plugins=["faulty.py"], out="private")
edgeemu.run("city", out="run", address=sys.argv[1])' $address
    """)
    assert done.stderr.count("a Ray cluster is running here, at 10.77.0.1:6379") == 1
    private = edgeemu.open(done.folder / "private").result
    assert {actor["host"] for actor in private["actors"]} == {"127.0.0.1"}
    assert done.result["digest"] == measure("city")["digest"]
    assert {actor["host"] for actor in done.result["actors"]} == HOSTS


@full
def test_a_head_without_cpus_holds_only_the_tap_and_a_sweep_outlives_its_only_worker(on_cluster):
    done = on_cluster(
        f"""
        {FAULTY} --out run
        edgeemu sweep faulty.toml --plugin faulty.py --vary faulty.pings=11,12,13,14,15,16 \\
            --set faulty.fault=unplug --set faulty.signal=signal --seeds 1 --traces --out sweep \\
            2>sweep.txt &
        until grep -q 'no machine with CPUs' sweep.txt; do kill -0 $!; sleep 0.2; done
        $SECOND_HOST test -e /tmp/work/unplugged
        for try in $(seq 20); do
            "$PYTHON" -m ray.scripts.scripts status >status.txt
            if grep -q ': 6+ pending' status.txt; then break; else sleep 1; fi
        done
        join_second >/dev/null
        wait $!
        """,
        HEAD_CPUS="0",
    )
    on_head = [actor["holds"] for actor in done.result["actors"] if actor["host"] == "10.77.0.1"]
    assert on_head == ["tap"] and done.result["digest"] == faulty_digest(done)
    assert not (done.folder / "signal").exists()  # a task on the head would have made it
    assert "{'CPU': 1.0}: 6+ pending" in (done.folder / "status.txt").read_text()
    inline = [faulty_digest(done, {"faulty.pings": n}) for n in range(11, 17)]
    assert swept_digests(done) == sorted(inline)


def needs(module, extra):
    missing = importlib.util.find_spec(module) is None
    return pytest.mark.skipif(missing, reason=f"it needs ray[{extra}]")


@full
@needs("aiohttp_cors", "default")
def test_a_job_with_its_own_folder_and_modules_gives_the_inline_digest(on_cluster):
    done = on_cluster(
        """
        export RAY_USAGE_STATS_ENABLED=0 http_proxy=disabled://none
        submit() {
            http_proxy= no_proxy='*' "$PYTHON" -m ray.scripts.scripts job submit \\
                --address http://127.0.0.1:8265 "$@"
        }
        mkdir job only_here
        touch only_here/__init__.py
        cp faulty.toml job
        echo 'import only_here' | cat faulty.py - >job/needy.py
        cp faulty.py job
        run="$PYTHON -m edgeemu run faulty.toml"
        submit --working-dir job --runtime-env-json '{"py_modules": ["only_here"]}' -- \\
            $run --plugin needy.py --actors 2 --out "$PWD/run" >modules.txt
        submit --working-dir job -- $run --plugin faulty.py >cached.txt
        """,
        JOBS="1",
    )
    assert done.result["digest"] == faulty_digest(done)
    assert {actor["host"] for actor in done.result["actors"]} == HOSTS
    assert "which Ray deletes" not in (done.folder / "modules.txt").read_text()
    assert "which Ray deletes" in (done.folder / "cached.txt").read_text()


@full
@needs("grpc", "client")
def test_ray_client_can_sweep_and_is_refused_a_run(on_cluster):
    done = on_cluster(
        f"""
        tar -c --exclude __pycache__ -C {Path(edgeemu.__file__).parents[1]} edgeemu |
            $SECOND_HOST tar -x -C /tmp/work
        export RAY_USAGE_STATS_ENABLED=0 http_proxy=disabled://none no_proxy= NO_PROXY=
        export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 RAY_ENABLE_UV_RUN_RUNTIME_ENV=0
        fails 1 python -c 'import ray, edgeemu
ray.init("ray://10.77.0.1:10001")
options = dict(plugins=["faulty.py"], seeds=1, traces=True, out="sweep")
edgeemu.sweep("faulty.toml", {{"faulty.pings": [20]}}, **options)
edgeemu.run("probabilistic", out="refused")' 2>client.txt
        """,
    )
    assert "InputError: this program is connected" in (done.folder / "client.txt").read_text()
    assert not (done.folder / "refused").exists()
    assert swept_digests(done) == [faulty_digest(done)]


@full
def test_workers_get_the_drivers_code_or_a_clear_error(on_cluster):
    done = on_cluster(f"""
        $SECOND_HOST sh -c 'mkdir /tmp/work/edgeemu; echo 1/0 >/tmp/work/edgeemu/__init__.py'
        {FAULTY} --out run

        echo 'import only_here' | cat faulty.py - >needy.py
        mkdir library; touch library/only_here.py
        PYTHONPATH=library:$PYTHONPATH \\
            fails 1 edgeemu run faulty.toml --plugin needy.py --out needy 2>needy.txt

        RAY_AUTH_TOKEN=wrong fails 2 {FAULTY} --out refused 2>token.txt

        RAY_USAGE_STATS_ENABLED=0 http_proxy=disabled://none no_proxy= NO_PROXY= \\
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 RAY_ENABLE_UV_RUN_RUNTIME_ENV=0 \\
        fails 1 python -c 'import ray, edgeemu; ray.init(include_dashboard=False)
edgeemu.run("probabilistic", out="refused")' 2>version.txt

        $SECOND_HOST sh -c 'echo "import sys; sys.modules[\\"pulp\\"] = None" \\
            >/tmp/work/sitecustomize.py'
        fails 2 {FAULTY} --out refused 2>lacks.txt
    """)

    def said(name):
        return (done.folder / f"{name}.txt").read_text()

    assert {actor["host"] for actor in done.result["actors"]} == HOSTS
    assert "did not start" in said("needy") and "only_here" in said("needy")
    assert re.search("^error: --address: cannot join the cluster.*token", said("token"), re.M)
    assert "10.77.0.2 has another version of edgeemu" in said("version")
    assert "10.77.0.2 lacks pulp" in said("lacks")
    assert not (done.folder / "refused").exists()


@full
def test_a_run_that_is_stopped_leaves_the_cluster_clean_and_a_lost_machine_fails_it(on_cluster):
    done = on_cluster(f"""
        actors() {{ cat /proc/[0-9]*/comm 2>/dev/null | grep -c 'ray::[HTA].*A\\|ray::Adv'; }}
        start() {{
            {FAULTY} --set faulty.pings=0 --set faulty.padding=2000000 --out $1 2>$1.txt &
            until test -e $1/trace/000000-faulty.parquet; do kill -0 $!; sleep 0.1; done
            test $(actors) = 6
        }}
        for stop in TERM:130 KILL:137; do
            start ${{stop%:*}}
            kill -${{stop%:*}} $!
            fails ${{stop#*:}} wait $!
            SECONDS=0
            while actors >/dev/null; do test $SECONDS -lt 30; sleep 0.1; done
        done
        start run
        ip link set cable down
        SECONDS=0
        fails 1 wait $!
        echo $SECONDS
    """)
    assert int(done.stdout) < 120
    assert "died after" in (done.folder / "run.txt").read_text()
    assert done.result["status"] == "failed"
    assert json.loads((done.folder / "TERM/result.json").read_text())["status"] == "interrupted"
