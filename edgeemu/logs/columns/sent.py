"""The column of the bytes sent, in a log that gives the object's size too.

Most logs have one size, which is the reply's and is read as `size`. So `bytes_sent` is looked for
only after the size has been found, and only beside one that is the object's.
"""

from typing import Final

from edgeemu.logs.columns.fields import find_field, plain_name, unused_field
from edgeemu.tables.columns.column import folded
from edgeemu.tables.columns.guess import Guess
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.sizes import SENT_SIZES, is_size

SENT: Final = "bytes_sent"
BODILESS: Final = "bodiless"
"""1 for a reply that can have no body. A run folder's copy of a log has it in place of statuses."""
_OBJECT_STEMS: Final = ("objectsize", "objsize", "filesize")
_SENT_NAMES: Final = " ".join([*SENT_SIZES, "response_size"])


def is_object_size(header: str) -> bool:
    """Whether a column of this name has the whole object's size, whatever part of it was sent."""
    return folded(header).startswith(_OBJECT_STEMS)


def is_content_length(header: str) -> bool:
    """Whether a column has the `Content-Length`, which a HEAD states of a body that is not sent."""
    return folded(header).endswith(("contentlength", "contentlen"))


def put_off(guess: Guess) -> None:
    """Leaves a column called `bytes_sent` free to be the size."""
    guess.ruled_out.add(SENT)


def complete_sent(guess: Guess) -> None:
    size = guess.found.get("size")
    if size is None or SENT in guess.found or SENT not in {each.name for each in guess.wanted}:
        return
    header = guess.names[size.positions[0]] if size.positions[0] < len(guess.names) else ""
    if is_object_size(header):
        at = unused_field(guess, f"{_SENT_NAMES} bytes")
    elif folded(header) in ("size", "contentlength"):
        at = unused_field(guess, _SENT_NAMES)
    elif "size" not in guess.chosen and find_field([header], f"{_SENT_NAMES} bytes") is not None:
        at = None
        objects = [name for name in guess.names if is_object_size(name) and is_size(name)]
        if (whole := unused_field(guess, " ".join(map(plain_name, objects)))) is not None:
            guess.found["size"] = Join((whole,))
            at = size.positions[0]
    else:
        return
    if at is not None:
        guess.found[SENT] = Join((at,))
