"""Arithmetic in GF(2^16), on arrays, by tables of logarithms.

A symbol is exactly two bytes, so a packet's length never depends on its content. A prime field
would need an escape for the values that do not fit.
"""

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.uint16]
Logs = NDArray[np.intp]

SYMBOL = np.dtype("<u2")
BITS = 16
SIZE = 1 << BITS
ORDER = SIZE - 1
MODULUS = 0x1100B  # x^16 + x^12 + x^3 + x + 1, of which x is a primitive root

# Products are formed this many at a time, so that the temporaries stay in the processor's cache.
_BLOCK = 1 << 15


def _powers() -> Symbols:
    powers = [1]
    for _ in range(ORDER - 1):
        doubled = powers[-1] << 1
        powers.append(doubled ^ MODULUS if doubled & SIZE else doubled)
    return np.array(powers, SYMBOL)


# Zero's logarithm is so large that any sum with it lands on the last entry of EXP, which is zero,
# once indices are clipped. That spares `multiply` a mask.
EXP: Symbols = np.concatenate([np.tile(_powers(), 2), np.zeros(1, SYMBOL)])
LOG: Logs = np.full(SIZE, 2 * ORDER, np.intp)
LOG[EXP[:ORDER]] = np.arange(ORDER)


def multiply(left: Logs, right: Logs) -> Symbols:
    """The products of two arrays of logarithms, each at most ORDER or that of zero."""
    return EXP.take(left + right, mode="clip")


def combine(weights: Logs, rows: Logs) -> Symbols:
    """The matrix product weightsᵀ · rows, of two matrices given as logarithms."""
    terms, count = weights.shape
    width = rows.shape[1]
    if count < width:  # numpy is fast only where the last axis is long
        return combine(rows, weights).T
    product = np.zeros((width, count), SYMBOL)
    step = max(1, _BLOCK // max(1, product.size))
    for first in range(0, terms, step):
        some = slice(first, first + step)
        product ^= np.bitwise_xor.reduce(multiply(weights[some, None, :], rows[some, :, None]))
    return product.T
