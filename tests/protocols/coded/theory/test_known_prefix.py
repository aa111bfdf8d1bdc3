import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edgeemu.protocols.coded.theory import known_prefix, mds


@given(st.integers(3, 30), st.integers(200, 500), st.data())
def test_each_known_fragment_is_worth_one_packet(needed, length, data):
    code = mds.Code(length, needed)
    rng = np.random.default_rng(length)
    files = [rng.bytes(length) for _ in range(2)]
    known = data.draw(st.integers(code.size, length - 1))
    held = known_prefix.fewest_packets(code, known)
    assert held == needed - known // code.size
    packets = np.hstack([mds.encode(code.cut(each, b"key"), 7, held) for each in files])
    prefixes = [each[:known] for each in files]
    found = known_prefix.decode_rest(code, 7 + np.arange(held), packets, prefixes)
    assert list(map(code.join, np.hsplit(found, 2))) == files
