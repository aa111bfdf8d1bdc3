"""Decoding a file whose start is known from fewer than n packets.

A known fragment's part in each packet can be taken out, so each is worth a packet.
"""

import numpy as np

from edgeemu.maths import Ints, gf65536
from edgeemu.maths.gf65536 import LOG, ORDER, SYMBOL, Symbols
from edgeemu.protocols.coded.theory import mds


def fewest_packets(code: mds.Code, known: int) -> int:
    """The packets that decode a file whose first `known` bytes are known."""
    return code.packets - known // code.size


def decode_rest(code: mds.Code, numbers: Ints, packets: Symbols, prefixes: list[bytes]) -> Symbols:
    """The fragments of files that lie side by side, from at least `fewest_packets` of each."""
    missing = code.packets - len(numbers)
    starts = (np.frombuffer(each[: missing * code.size], SYMBOL) for each in prefixes)
    known = np.hstack([start.reshape(missing, -1) for start in starts])
    weights = ORDER - LOG.take(np.arange(missing)[:, None] ^ (numbers + code.packets))
    rest = packets ^ gf65536.combine(weights, LOG.take(known))
    fragments = mds.decode_some(code.packets, numbers, rest, np.arange(missing, code.packets))
    fragments[:missing] = known
    return fragments
