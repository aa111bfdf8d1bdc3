import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeemu.maths import gf65536
from edgeemu.protocols.coded.theory import mds, transform


def times(a, b):
    """Schoolbook multiplication of polynomials over GF(2), with no table."""
    product = 0
    for bit in range(16):
        if b >> bit & 1:
            product ^= a << bit
    for bit in range(30, 15, -1):
        if product >> bit & 1:
            product ^= gf65536.MODULUS << (bit - 16)
    return product


def packets_numbered(fragments, numbers):
    return np.vstack([mds.encode(fragments, number, 1) for number in numbers])


symbols = st.integers(0, 0xFFFF)


def test_every_nonzero_symbol_has_a_logarithm():
    assert sorted(gf65536.EXP[: gf65536.ORDER].tolist()) == list(range(1, gf65536.SIZE))


@given(symbols, symbols)
def test_tables_agree_with_schoolbook_multiplication(a, b):
    pairs = [(a, b), (a, 0), (0, b), (0, 0)]
    left, right = gf65536.LOG[np.array(pairs).T]
    assert gf65536.multiply(left, right).tolist() == [times(*pair) for pair in pairs]


def test_a_packet_is_the_cauchy_sum_of_the_fragments():
    quotients = [0x1234, 0, 0xFFFF]
    fragments = [[times(q, (3 + 40_000) ^ j)] for j, q in enumerate(quotients)]
    assert mds.encode(np.array(fragments, np.uint16), 40_000, 1).item() == 0x1234 ^ 0xFFFF


@given(st.data(), st.integers(1, 120), st.integers(0, 5000), st.booleans())
def test_any_n_distinct_packets_decode_a_file_of_any_length(data, needed, length, transformed):
    rng = np.random.default_rng(length)
    content = data.draw(st.sampled_from([rng.bytes(length), bytes(length), b"\xff" * length]))
    number = st.integers(0, mds.capacity(needed) - 1)
    numbers = data.draw(st.lists(number, min_size=needed, max_size=needed, unique=True))
    code = mds.Code(length, needed, transformed)
    packets = packets_numbered(code.cut(content, rng.bytes(32)), numbers)
    assert packets[0].nbytes == code.size
    assert code.join(mds.decode(np.array(numbers), packets)) == content
    runs = [(number, packet.tobytes()) for number, packet in zip(numbers, packets, strict=True)]
    assert code.rebuild(runs[:1] + runs) == content


def test_every_choice_of_four_among_the_first_and_last_packets_decodes():
    fragments = mds.Code(26, 4).cut(b"nothing but the whole file")
    for numbers in itertools.combinations([*range(6), *range(65_526, 65_532)], 4):
        decoded = mds.decode(np.array(numbers), packets_numbered(fragments, numbers))
        assert np.array_equal(decoded, fragments)


@pytest.mark.parametrize(("length", "needed"), [(300_001, 7), (4001, 1000)])
def test_long_packets_and_long_codes_decode(length, needed):
    content = np.random.default_rng(1).bytes(length)
    code = mds.Code(length, needed)
    assert code.rebuild([(5, mds.encode(code.cut(content), 5, needed).tobytes())]) == content


def test_no_packet_of_the_whole_code_is_a_fragment_or_a_repeat():
    fragments = mds.Code(1600, 100).cut(np.random.default_rng(2).bytes(1600))
    rows = np.vstack([fragments, mds.encode(fragments, 0, mds.capacity(100))])
    assert len({row.tobytes() for row in rows}) == 65_536


@pytest.mark.parametrize("numbers", [[1, 1, 2], [-1, 0, 1], [0, 1, 65_533]])
def test_repeated_or_impossible_numbers_are_refused(numbers):
    with pytest.raises(ValueError, match="distinct"):
        mds.decode(np.array(numbers), np.zeros((3, 1), np.uint16))


def test_encoding_stops_at_the_last_packet():
    with pytest.raises(ValueError, match="65533 packets"):
        mds.encode(mds.Code(6, 3).cut(b"abcdef"), 65_530, 4)


def test_padding_is_not_predictable():
    code = mds.Code(1, 100)
    assert code.cut(b"a", b"one key")[1:].tobytes() != code.cut(b"a", b"another")[1:].tobytes()
    assert mds.Code(1, 100).cut(b"a")[1:].tobytes() != mds.Code(1, 100).cut(b"b")[1:].tobytes()


@pytest.mark.parametrize("position", [0, 700, 1599, 1631])
def test_one_wrong_bit_of_a_package_spoils_the_whole_file(position):
    package = bytearray(transform.wrap(bytes(1600), bytes(range(32))))
    package[position] ^= 1
    ones = np.unpackbits(np.frombuffer(transform.unwrap(bytes(package)), np.uint8))
    assert abs(ones.mean() - 0.5) < 4 * 0.5 / np.sqrt(ones.size)


def test_a_transformed_packet_is_too_long_to_guess():
    assert mds.Code(4, 100, True).cut(b"tiny", bytes(32))[0].nbytes == 16
