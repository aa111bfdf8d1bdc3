"""Trying every value of a missing packet, where the filler tells which is right.

That takes a filler that follows from the file alone, as it does if the coder's key is left out.
"""

import numpy as np

from edgeemu.maths import Ints, gf65536
from edgeemu.maths.gf65536 import LOG, SYMBOL, Symbols
from edgeemu.protocols.coded.theory import mds

FEASIBLE_BITS = 64
"""An eavesdropper who lacks fewer bits than this could try them all, with enough machines."""
_LEAST_FILLER = 4  # bytes. With fewer, wrong guesses pass the check
_AT_ONCE = 1 << 10


def can_try(code: mds.Code, packets: int) -> bool:
    """Whether one symbol is missing, and there is a filler to check it by."""
    spare = code.packets * code.size - code.length
    one_symbol = (code.packets - packets) * code.size == SYMBOL.itemsize
    return one_symbol and spare >= _LEAST_FILLER


def decode_by_trial(code: mds.Code, numbers: Ints, packets: Symbols) -> Symbols | None:
    """The fragments of one file whose filler has no key, or None if no value gives such a file."""
    absent = np.setdiff1d(np.arange(code.packets), numbers)[:1]
    weights = mds.inverse(np.concatenate([numbers, absent]))
    known = gf65536.combine(weights[:-1], LOG.take(packets)).ravel()
    spare = code.packets * code.size - code.length
    for values in np.arange(gf65536.SIZE).reshape(-1, _AT_ONCE, 1):
        for fragments in known ^ gf65536.multiply(LOG.take(values), weights[-1]):
            whole = fragments.tobytes()
            if mds.filler(whole[: code.length], b"", spare) == whole[code.length :]:
                found: Symbols = fragments[:, None]
                return found
    return None
