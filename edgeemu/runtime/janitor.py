"""Clears away a private Ray, even after its driver was killed outright.

Ray's processes follow their driver into death, but for those that were still starting, and its
folder stays. So this file also runs as a small process of its own, which waits for the driver to
end. Run so, it imports nothing of edgeemu's, and nothing at all until it has work.
"""

import sys
from collections.abc import Iterable
from typing import Any


def kill_ray(folder: str, candidates: Iterable[Any]) -> None:
    """Kills those of some processes that Ray started in `folder`, with their descendants."""
    import contextlib
    import time

    import psutil

    found = []
    for process in candidates:
        with contextlib.suppress(psutil.Error):
            flags = (word.partition("=") for word in process.cmdline() if word.startswith("--"))
            if any(f"{value}/".startswith(f"{folder}/") for _, _, value in flags):
                process.suspend()  # so that it starts no worker between the listing and its end
                found.append(process)
                found += process.children(recursive=True)
    for process in found:
        with contextlib.suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + 1
    for process in found:
        with contextlib.suppress(psutil.Error):
            while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.005)


def _outlive_driver(folder: str) -> None:
    sys.stdin.buffer.read()  # only the driver holds the other end
    import shutil

    import psutil

    kill_ray(folder, psutil.process_iter())
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _outlive_driver(sys.argv[1])
