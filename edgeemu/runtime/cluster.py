"""Starts Ray privately, or joins one that is running.

A bare `ray.init()` listens on every interface, and asks cloud metadata addresses which provider it
runs on, even with the dashboard and usage statistics off. A privacy tool does neither, so this is
the only place that starts Ray, and other modules import Ray only inside `session`.
"""

import logging
import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Final

import psutil

from edgeemu.engine import RunError
from edgeemu.scenario.errors import InputError

PRIVATE: Final = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # With no usable proxy, the metadata query fails before it opens a socket.
    "http_proxy": "disabled://none",
    "no_proxy": "",
    "NO_PROXY": "",
    # Under `uv run`, Ray would otherwise package the working folder.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
LOOPBACK: Final = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # it works on Linux too
_LEAN: Final = {
    "RAY_NUM_REDIS_GET_RETRIES": "1",
    "RAY_gcs_server_request_timeout_seconds": "5",
    "RAY_py_gcs_connect_timeout_s": "5",
}
_LONGEST_TEMP: Final = 20  # Ray adds some 80 characters, and a socket's path holds about 104
_PACKAGE: Final = Path(__file__).resolve().parents[1]


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {key: os.environ.get(key) for key in (*values, "RAY_AUTH_MODE")}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value


def resolve_address(address: str | None) -> str | None:
    """The cluster to join, if any."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address in ("", "local") else address


@contextmanager
def session(address: str | None, processes: int) -> Iterator[Any]:
    """Yields the `ray` module, connected. A Ray that the caller started is used and left running.

    `processes` is how many workers a Ray that starts here should have ready.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield sys.modules["ray"]
        return
    if address is not None:
        _knock(address)
    with ExitStack() as stack:
        with _environment(PRIVATE | (_LEAN if address else LOOPBACK)), _own_signals():
            import ray
            from ray._private import ray_constants

            # Ray reads these two as it is imported, which the caller may have done already.
            for flag, value in (
                ("ENABLE_RAY_CLUSTER", bool(address)),
                ("RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            ):
                stack.callback(setattr, ray_constants, flag, getattr(ray_constants, flag))
                setattr(ray_constants, flag, value)
            options = _joining(address) if address else _starting(processes, stack)
            stack.callback(_shut_down, ray, None if address else set(psutil.Process().children()))
            try:
                ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
            except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
                if address is None:
                    raise RunError(f"Ray did not start: {error}. --inline needs no Ray.") from error
                raise InputError(
                    f"--address: cannot join the cluster at {address}: {error}. Run this on one "
                    "of its machines, with its versions of Ray and Python and its RAY_AUTH_TOKEN."
                ) from error
        yield ray


def _starting(processes: int, stack: ExitStack) -> dict[str, Any]:
    usual = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    parent = usual if len(os.fsencode(usual)) <= _LONGEST_TEMP and usual.isascii() else "/tmp"
    folder = tempfile.TemporaryDirectory(prefix="ee", dir=parent, ignore_cleanup_errors=True)
    return {
        "address": "local",
        "include_dashboard": False,
        "num_cpus": processes,
        "num_gpus": 0,
        "object_store_memory": min(2 << 30, psutil.virtual_memory().total // 8),
        "_temp_dir": stack.enter_context(folder),
    }


def _joining(address: str) -> dict[str, Any]:
    # Workers get this copy of edgeemu, whichever they have or lack.
    return {"address": address, "runtime_env": {"py_modules": [str(_PACKAGE)]}}


def _knock(address: str) -> None:
    """Ray retries a dead address for minutes, so try it once first."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"--address: {address!r} is not HOST:PORT. Give the head's address.")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"--address: nothing answers at {address} ({error}). Check the address, and that "
            "`ray start --head` runs there."
        ) from None


@contextmanager
def _own_signals() -> Iterator[None]:
    """Ray takes over SIGTERM, and this gives it back."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _shut_down(ray: Any, others: set[psutil.Process] | None) -> None:
    """Leaves a cluster or, given the caller's `others`, also ends every process that Ray started."""
    started = []
    for child in set() if others is None else set(psutil.Process().children()) - others:
        try:
            if f"{os.sep}ray{os.sep}" in " ".join(child.cmdline()):
                started += [child, *child.children(recursive=True)]
        except psutil.Error:
            continue
    ray.shutdown()
    for process in started:
        try:
            process.kill()
        except psutil.Error:
            continue
