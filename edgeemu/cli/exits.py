"""How the command ends: its exit statuses, and what Ctrl-C and SIGTERM do.

Python acts on a signal only between two bytecodes, so an interruption has three steps. First
`KeyboardInterrupt` unwinds the run. If a solver is in the way, a thread ends the process. If
compiled code holds the interpreter's lock, so that no thread can run, a second process kills it.
"""

import gc
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable
from traceback import walk_tb
from types import FrameType
from typing import Final, NoReturn

from edgeemu.errors import InputError, RunError, called_exit
from edgeemu.report.terminal import say

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
_SIGNALS: Final = (signal.SIGINT, signal.SIGTERM)
_UNWIND_SECONDS: Final = 2.5
_KILL_SECONDS: Final = 4.0
_STDIN, _STDOUT, _STDERR = range(3)
_SHOW_CURSOR: Final = b"\x1b[?25h\n"


def guard(command: Callable[[], object]) -> None:
    """Runs the command line, and turns whatever stops it into a message and an exit status."""
    interruption = _Interruption()
    try:
        interruption.arm()
        command()
    except BaseException as error:
        # Libraries turn KeyboardInterrupt into errors of their own, so the signal decides.
        if interruption.signalled or isinstance(error, KeyboardInterrupt):
            _exit(INTERRUPTED, "interrupted")
        if isinstance(error, InputError):
            _exit(BAD_INPUT, f"error: {error}")
        if isinstance(error, SystemExit) and _from_a_run(error):
            _exit(FAILED, f"the run failed: {called_exit(error)}")
        if isinstance(error, MemoryError):
            _exit(FAILED, "the run failed: out of memory. `edgeemu check` estimates its needs.")
        if isinstance(error, OSError):
            _exit(FAILED, f"error: {error}")
        if isinstance(error, RunError):
            _exit(FAILED, f"the run failed: {error}")
        raise
    finally:
        gc.freeze()  # spares the interpreter a last search of every object as it exits


def _from_a_run(error: BaseException) -> bool:
    callers = (frame.f_globals.get("__package__") for frame, _ in walk_tb(error.__traceback__))
    return "edgeemu.runtime" in callers


def _exit(status: int, message: str) -> NoReturn:
    say(message)
    sys.exit(status)


class _Interruption:
    def __init__(self) -> None:
        self.signalled = False

    def arm(self) -> None:
        """Call it before any thread starts, because it forks."""
        signals, wakeup = os.pipe()
        relayed, relay = os.pipe()
        parent = os.getpid()
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)  # the child keeps them blocked
        if os.fork() == 0:
            try:
                inherited = {_STDIN, _STDOUT, _STDERR, wakeup, relayed}
                for descriptor in inherited - {signals, relay}:
                    os.closerange(descriptor, descriptor + 1)
                _kill_if_stuck(parent, signals, relay)
            finally:
                os._exit(0)
        os.close(signals)
        os.close(relay)
        os.set_blocking(wakeup, False)
        signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
        for number in _SIGNALS:
            signal.signal(number, self._unwind)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        threading.Thread(target=_exit_if_stuck, args=(relayed,), daemon=True).start()

    def _unwind(self, number: int, frame: FrameType | None) -> None:
        if not self.signalled:  # a second Ctrl-C must not cut the clean-up short
            self.signalled = True
            raise KeyboardInterrupt


def _exit_if_stuck(relayed: int) -> None:
    if not os.read(relayed, 1):
        return
    time.sleep(_UNWIND_SECONDS)
    try:
        if run_folder := sys.modules.get("edgeemu.experiments.run_folder"):
            run_folder.Recording.abandon_all()
        if os.isatty(_STDERR):
            os.write(_STDERR, _SHOW_CURSOR)  # a progress bar hides it
        os.write(_STDERR, b"interrupted\n")
    finally:
        os._exit(INTERRUPTED)


def _kill_if_stuck(parent: int, signals: int, relay: int) -> None:
    """`signals` gets a byte for each signal that reaches the parent, and closes when it ends."""
    while (number := os.read(signals, 1)) and number[0] not in _SIGNALS:
        pass
    if not number:
        return
    deadline = time.monotonic() + _KILL_SECONDS
    os.write(relay, number)
    while select.select([signals], [], [], max(0, deadline - time.monotonic()))[0]:
        if not os.read(signals, 64):
            return
    if os.getppid() == parent:
        os.kill(parent, signal.SIGKILL)
