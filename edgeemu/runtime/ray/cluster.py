"""Which Ray a run uses, and what the user should know about it. Nothing here starts one."""

import ipaddress
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import psutil

LOCAL: Final = "local"
"""The address that asks for a private Ray."""
AUTO: Final = "auto"
"""The address that asks for the cluster which this machine belongs to."""
_CACHE_OF_JOBS: Final = "/runtime_resources/working_dir_files/"


def resolve_address(address: str | None) -> str | None:
    """The address that was given, or else `RAY_ADDRESS`. As in Ray, that also stands for `auto`."""
    configured = os.environ.get("RAY_ADDRESS") or None
    if address == AUTO and configured != LOCAL:
        return configured or AUTO
    return address or configured


def callers_ray() -> Any:
    """The `ray` module if this process is connected already, and otherwise None."""
    ray = sys.modules.get("ray")
    return ray if ray is not None and ray.is_initialized() else None


def started_by_caller() -> bool:
    """Whether this process's `ray.init` started a Ray, and did not join one."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if child.name() == "gcs_server":
                return True
    return False


def is_client() -> bool:
    """Whether this process is connected from outside its cluster, by a `ray://` address."""
    client = sys.modules.get("ray.util.client")
    return client is not None and bool(client.ray.is_connected())


def is_private(address: str | None) -> bool:
    """Whether a run with this address starts a Ray of its own."""
    return callers_ray() is None and resolve_address(address) in (None, LOCAL)


def is_loopback(host: str) -> bool:
    """Whether `host` is an IP address that only this machine can reach."""
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def folder_warnings(folder: Path) -> list[str]:
    """A warning if results would go into a Ray job's working folder, which is only a cache."""
    if _CACHE_OF_JOBS not in f"{os.path.realpath(folder)}/":
        return []
    return [
        f"{folder} is in Ray's cache of working folders, which Ray deletes after the job. Give "
        "--out an absolute path that lasts."
    ]


def running_here() -> str | None:
    """The head's address, if this user has made this machine part of a cluster.

    It reads only the list of processes, and connects to nothing.
    """
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if process.name() == "raylet" and _is_neighbour(process):
                flags = dict(word.partition("=")[::2] for word in process.cmdline())
                head = flags.get("--gcs-address")
                if head and _is_shared(head, flags.get("--temp_dir", "")):
                    return str(head)
    return None


def _is_neighbour(process: Any) -> bool:
    """Whether a process is this user's, and on our network and not in some container's."""
    if process.uids().real != os.getuid():
        return False
    if sys.platform != "linux":
        return True
    return Path(f"/proc/{process.pid}/ns/net").samefile("/proc/self/ns/net")


def _is_shared(head: str, temp_folder: str) -> bool:
    """Whether others may join a Ray. One on loopback counts only if `ray start` made it."""
    host = head.rpartition(":")[0]
    return not is_loopback(host) or Path(temp_folder, "ray_current_cluster").exists()
