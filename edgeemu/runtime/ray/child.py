"""The program of Ray's driver, and the only place that imports Ray. `driver` starts it."""

import logging
import os
import pickle
import signal
import sys
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from edgeemu.errors import RunError, called_exit
from edgeemu.runtime.ray.environment import QUIET
from edgeemu.runtime.ray.session import Call, Connect, Reply, Session, Work


class _Server:
    """Answers the caller's requests, until it hangs up."""

    _session: Session
    _work: Work

    def __init__(self, channel: Connection) -> None:
        self._channel = channel

    def serve(self) -> None:
        with suppress(EOFError):
            while True:
                request = self._channel.recv_bytes()
                try:
                    self._channel.send(Reply(self._answer(pickle.loads(request))))
                except (Exception, SystemExit) as error:
                    self._channel.send(Reply(error=_portable(error)))
        self._work.close()
        self._session.ray.shutdown()

    def _answer(self, request: Any) -> Any:
        if isinstance(request, Call):
            return getattr(self._work, request.method)(*request.arguments)
        if isinstance(request, Connect):
            self._session = Session(_connect(request), self._warn, request.private)
        else:
            self._work = request(self._session)
        return None

    def _warn(self, text: str) -> None:
        self._channel.send(Reply(warning=text))


def _connect(request: Connect) -> Any:
    if not QUIET.items() <= os.environ.items():
        raise RunError("something changed the variables that keep Ray on this machine")
    try:
        import ray

        ray.init(logging_level=logging.CRITICAL, log_to_driver=False, **request.options)
    except Exception as error:  # Ray raises plain `Exception` too
        first_line = str(error).strip().partition("\n")[0]
        raise RunError(first_line.rstrip(".") or repr(error)) from error
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # Ray's handler would pass for a stage's exit
    os.chdir(request.working_folder)
    return ray


def _portable(error: BaseException) -> Exception:
    """The error in a form that the caller can raise. Its traceback goes along as a note."""
    note = "In Ray's driver:\n" + "".join(traceback.format_exception(error)).rstrip()
    if isinstance(error, SystemExit):
        return RunError(called_exit(error))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RunError(repr(error))
    if type(copy).__module__.partition(".")[0] == "ray":  # the caller would have to import it
        copy = RunError("Ray failed: " + str(error).strip().partition("\n")[0])
    copy.add_note(note)
    return copy


if __name__ == "__main__":
    _Server(Connection(int(sys.argv[1]))).serve()
