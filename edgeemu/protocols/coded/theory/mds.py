"""The MDS code of Section II-B: a Cauchy Reed-Solomon code over GF(2^16).

A file is cut into n fragments f_0 ... f_(n-1), and packet i is the sum of f_j / ((n + i) xor j).
Every square part of a Cauchy matrix is invertible. So any n packets decode, and every packet
depends on every fragment: none is plain text.

The paper uses a rateless code, which is only nearly MDS. This one is exactly MDS, and the price is
that it has 65,536 - n packets and no more.
"""

import functools
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgeemu.maths import Ints, gf65536
from edgeemu.maths.gf65536 import LOG, ORDER, SYMBOL, Logs, Symbols
from edgeemu.protocols.coded.theory import transform

Run = tuple[int, bytes]
"""The number of a packet, and the bytes of that packet and those that follow it."""

_BLOCK = 1 << 16  # entries of the generator matrix that exist at a time
_LARGEST_CACHED = 256  # the largest n whose inverses are small enough to keep
_CACHED_INVERSES = 64


def capacity(needed: int) -> int:
    """How many distinct packets the code has, when `needed` (n) of them decode."""
    return gf65536.SIZE - needed


@dataclass(frozen=True)
class Code:
    """How files of `length` bytes become fragments, of which there are `packets` (n)."""

    length: int
    packets: int
    transformed: bool = False

    @functools.cached_property
    def size(self) -> int:
        """The bytes in each packet."""
        length = self.length
        least = SYMBOL.itemsize
        if self.transformed:
            length = length + transform.KEY_SIZE
            least = transform.LEAST_PACKET
        symbols = math.ceil(length / (SYMBOL.itemsize * self.packets))
        return max(least, SYMBOL.itemsize * symbols)

    def cut(self, content: bytes, key: bytes = b"") -> Symbols:
        """A file's fragments, one to a row. `key` is random, and only the coder has it."""
        room = self.packets * self.size
        if self.transformed:
            whole = transform.wrap(content.ljust(room - transform.KEY_SIZE, b"\0"), key)
        else:
            whole = content + filler(content, key, room - len(content))
        return np.frombuffer(whole, SYMBOL).reshape(self.packets, -1)

    def join(self, fragments: Symbols) -> bytes:
        """The file that `cut` made these fragments from."""
        whole = fragments.tobytes()
        if self.transformed:
            whole = transform.unwrap(whole)
        return whole[: self.length]

    def gather(self, runs: Sequence[Run]) -> tuple[Ints, Symbols]:
        """The numbers and rows of the first n distinct packets in `runs`, or of all if fewer."""
        numbers: list[int] = []
        parts = []
        for first, data in sorted(runs):
            start = max(first, numbers[-1] + 1) if numbers else first
            numbers += range(start, first + len(data) // self.size)
            parts.append(data[(start - first) * self.size :])
        rows = np.frombuffer(b"".join(parts), SYMBOL).reshape(-1, self.size // SYMBOL.itemsize)
        return np.array(numbers[: self.packets], np.int64), rows[: self.packets]

    def rebuild(self, runs: Sequence[Run]) -> bytes:
        """The file, from runs that hold at least n distinct packets."""
        return self.join(decode(*self.gather(runs)))


def filler(content: bytes, key: bytes, length: int) -> bytes:
    """What brings a file to a whole number of fragments.

    Bytes that an eavesdropper could predict would be worth packets to it. Bytes that followed from
    the file alone would let it check its guesses at the packets that it lacks.
    """
    return hashlib.shake_128(key + content).digest(length)


def encode(fragments: Symbols, first: int, count: int) -> Symbols:
    """The `count` packets numbered from `first`, one to a row."""
    needed, width = fragments.shape
    if not 0 <= first <= first + count <= capacity(needed):
        raise ValueError(f"the code has {capacity(needed)} packets, not {count} from {first} on")
    rows = LOG.take(fragments)
    columns = np.arange(needed)[:, None]
    points = np.arange(first, first + count) + needed
    packets = np.empty((count, width), SYMBOL)
    step = max(1, _BLOCK // needed)
    for start in range(0, count, step):
        some = slice(start, start + step)
        packets[some] = gf65536.combine(ORDER - LOG.take(columns ^ points[some]), rows)
    return packets


def decode(numbers: Ints, packets: Symbols) -> Symbols:
    """The fragments, from exactly n packets with distinct `numbers`, in any order."""
    if len(numbers) > _LARGEST_CACHED:
        return gf65536.combine(inverse(numbers), LOG.take(packets))
    return gf65536.combine(_cached_inverse(numbers.astype(np.int64).tobytes()), LOG.take(packets))


@functools.lru_cache(_CACHED_INVERSES)
def _cached_inverse(numbers: bytes) -> Logs:
    """Numbers recur: on every link, each uncached file starts with the same ones."""
    return inverse(np.frombuffer(numbers, np.int64))


def inverse(numbers: Ints) -> Logs:
    """The logarithm of each packet's weight (rows) in each fragment (columns)."""
    needed = len(numbers)
    points = numbers.astype(np.intp) + needed
    repeated = len(set(points.tolist())) < needed
    if repeated or points.min() < needed or points.max() >= gf65536.SIZE:
        raise ValueError(f"decoding takes distinct packet numbers below {capacity(needed)}")
    return gf65536.cauchy_inverse(points, np.arange(needed))


def decode_some(needed: int, numbers: Ints, packets: Symbols, unknown: Ints) -> Symbols:
    """All `needed` fragments, if only the `unknown` ones are not zero. Each takes one packet."""
    weights = gf65536.cauchy_inverse(numbers.astype(np.intp) + needed, unknown)
    fragments = np.zeros((needed, packets.shape[1]), SYMBOL)
    fragments[unknown] = gf65536.combine(weights, LOG.take(packets))
    return fragments
