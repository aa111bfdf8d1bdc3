"""Gives a piece of work a connection to Ray, in a child process that is Ray's driver.

Ray takes over its driver's signals, keeps the first token and settings that it sees, and ends the
process outright if it loses its head. So the caller's process never imports Ray. It holds a proxy,
and calls the work's methods through a socket. Only a Ray that the caller has started is used in
place.
"""

import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Final, TypeVar, cast

from edgeemu.errors import RunError
from edgeemu.runtime.ray import cluster, environment, joining, private, reaper
from edgeemu.runtime.ray.session import Call, Connect, Reply, Session, Warn, Work

W = TypeVar("W", bound=Work)

_SHORT_PATH: Final = r"/[A-Za-z0-9_./-]{,19}"  # Ray adds some 80 characters, and a socket takes 104
_CHILD: Final = "edgeemu.runtime.ray.child"
_WATCH_SECONDS: Final = 0.5
_EXIT_SECONDS: Final = 5
_QUOTED_CHARACTERS: Final = 300


@contextmanager
def drive(
    work: Callable[[Session], W], address: str | None, workers: int, warn: Warn
) -> Iterator[W]:
    """Yields `work(session)` or a proxy for it, so its arguments and results must pickle.

    `workers` is how many a private Ray has ready. That Ray ends with the block.
    """
    if ray := cluster.callers_ray():
        without_cpus = not ray.cluster_resources().get("CPU") and cluster.started_by_caller()
        with closing(work(Session(ray, warn, private=False, without_cpus=without_cpus))) as own:
            yield own
        return
    address = cluster.resolve_address(address)
    with ExitStack() as stack:
        if address is None and (head := cluster.running_here()):
            warn(
                f"a Ray cluster is running here, at {head}, but no address was given, so this "
                "uses one machine. Give --address auto to use the cluster, or --address local."
            )
        if address is None or address == cluster.LOCAL:
            driver = _start_private(workers, warn, stack)
            driver.ask(work)
            yield cast(W, _Proxy(driver))
        else:
            driver = _join(address, warn, stack)
            driver.ask(work)
            yield cast(W, _Proxy(driver))
            # After a failure the driver is killed, and Ray ends whatever it had started.
            driver.leave()


class _Driver:
    """The child process. It is killed when `stack` closes."""

    def __init__(
        self, scratch: str, variables: dict[str, str], warn: Warn, stack: ExitStack
    ) -> None:
        self.servers: dict[str, int] = {}
        """A private Ray's own processes. Its driver would wait a minute for one that has died."""
        self._warn = warn
        self._log = Path(scratch, "driver.log")
        self._channel, theirs = multiprocessing.Pipe()
        stack.enter_context(self._channel)
        # Ray puts its driver's working folder first on each worker's import path, where a stray
        # file could stand in for a real module. So the driver starts in an empty one.
        empty = Path(scratch, "empty")
        empty.mkdir()
        with theirs, self._log.open("wb") as log:
            self._process = subprocess.Popen(
                # The reaper knows the driver by the last argument.
                [sys.executable, "-P", "-m", _CHILD, str(theirs.fileno()), f"--scratch={scratch}"],
                cwd=empty,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is the caller's to act on
            )
        self.pid = self._process.pid
        stack.enter_context(self._process)
        stack.callback(self._process.kill)
        stack.callback(reaper.kill_ray, scratch)

    def ask(self, request: object) -> Any:
        """The child's answer to a request. An error in the child is raised here."""
        with self._connected():
            self._channel.send(request)
        while (reply := self._receive()).warning:
            self._warn(reply.warning)
        if reply.error is not None:
            self._check_servers()  # the death of one is the cause of whatever else failed
            raise reply.error
        return reply.value

    def leave(self) -> None:
        """Lets the child leave its cluster in good order. The work is done, whatever happens."""
        self._channel.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)

    def _receive(self) -> Reply:
        self._check_servers()
        with self._connected():
            while not self._channel.poll(_WATCH_SECONDS):
                self._check_servers()
            reply: Reply = self._channel.recv()
        return reply

    def _check_servers(self) -> None:
        for role, server in self.servers.items():
            # They also end with the driver, which is then the cause.
            if private.has_ended(server) and not private.has_ended(self.pid):
                raise RunError(f"Ray's {role} died. Was it killed, or out of memory?")

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            raise RunError(
                f"Ray's driver died{self._last_words()}. Was it killed or out of memory, or did "
                "it lose the cluster's head?"
            ) from None

    def _last_words(self) -> str:
        lines = self._log.read_text(errors="replace").strip().splitlines()
        return f" ({lines[-1].strip()[:_QUOTED_CHARACTERS]})" if lines else ""


class _Proxy:
    """Stands for the work in the child."""

    def __init__(self, driver: _Driver) -> None:
        self._driver = driver

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)

    def _call(self, method: str, *arguments: object) -> Any:
        return self._driver.ask(Call(method, arguments))


def _start_private(workers: int, warn: Warn, stack: ExitStack) -> _Driver:
    try:
        scratch = _scratch(stack)
        driver = _Driver(scratch, environment.for_private_ray(scratch), warn, stack)
        driver.ask(Connect(private.options(workers), Path.cwd(), private=True))
    except (RunError, OSError) as error:
        raise RunError(f"Ray did not start: {error}. --inline needs no Ray.") from error
    private.check_loopback(driver.pid, warn)
    driver.servers = private.servers(driver.pid)
    return driver


def _join(address: str, warn: Warn, stack: ExitStack) -> _Driver:
    joining.check_reachable(address)
    driver = _Driver(_scratch(stack), environment.for_joining(), warn, stack)
    try:
        driver.ask(Connect(joining.options(address), Path.cwd(), private=False))
    except RunError as error:
        raise joining.refusal(address, str(error)) from error
    return driver


def _scratch(stack: ExitStack) -> str:
    """A folder for Ray. However the caller ends, the folder and Ray's processes go too."""
    usual = os.path.realpath(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir())
    fits = re.fullmatch(_SHORT_PATH, usual) and Path(usual).is_dir()
    parent = usual if fits else os.path.realpath("/tmp")
    # Ray opens its own folder to all users, so this one encloses it.
    folder = stack.enter_context(
        tempfile.TemporaryDirectory(prefix="ee", dir=parent, ignore_cleanup_errors=True)
    )
    process = subprocess.Popen(
        [sys.executable, "-P", reaper.__file__, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    stack.enter_context(process)
    stack.callback(process.kill)
    return folder
