"""The two ways to fail, and the words that help to mend bad input."""

import difflib
from collections.abc import Iterable
from typing import Self

_LONGEST_COMPARED = 100
_MOST_LISTED = 20


class InputError(ValueError):
    """The user's input is wrong. The message names the file, the key or row, and the fix."""

    key: str | None = None
    """The setting to blame, such as `cells.cache`, if the error was made with `about`."""

    @classmethod
    def about(cls, key: str, problem: str) -> Self:
        """An error that blames one setting. Its message is `KEY: PROBLEM`."""
        error = cls(f"{key}: {problem}")
        error.key = key
        return error


class RunError(RuntimeError):
    """The run failed. The message names the node, message and virtual time where they are known."""


def called_exit(error: SystemExit) -> str:
    """Why a run failed, if a plug-in's code asked to end the process."""
    return f"a stage or an attack called exit({error.code!r})."


def nearest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid names closest to `name`, or lists some if none is close."""
    known = {each.lower(): each for each in valid}
    close = difflib.get_close_matches(name.lower()[:_LONGEST_COMPARED], known, n=3, cutoff=0.6)
    if close:
        return f"Did you mean {' or '.join(known[each] for each in close)}?"
    if not known:
        return "There is none to choose from."
    listed = ", ".join(list(known.values())[:_MOST_LISTED])
    ending = ", ..." if len(known) > _MOST_LISTED else "."
    return f"Choose from {listed}{ending}"
