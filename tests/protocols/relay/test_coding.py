import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.protocols.relay import coding, gf2

quick = settings(max_examples=150, derandomize=True, deadline=None)
vectors = st.lists(st.integers(0, 63), max_size=8)


def sums(rows):
    found = {0}
    for row in rows:
        found |= {row ^ each for each in found}
    return found


@quick
@given(vectors, st.integers(0, 63))
def test_elimination_agrees_with_listing_every_sum(rows, target):
    span = gf2.Span(6, ((row, 1 << i) for i, row in enumerate(rows)))
    assert 2**span.rank == len(sums(rows))
    solution = span.solve(target)
    assert (solution is not None) == (target in sums(rows))
    if solution:
        assert gf2.combine(rows, solution) == target
        assert target not in sums(rows[: solution.bit_length() - 1])


@quick
@given(st.lists(st.binary(min_size=3, max_size=3), max_size=9), st.integers(0, 511))
def test_packed_sums_are_bytewise_xor(blocks, coefficients):
    expected = np.zeros(3, np.uint8)
    for i, block in enumerate(blocks):
        expected ^= np.frombuffer(block, np.uint8) * (coefficients >> i & 1)
    rows = gf2.pack_rows(b"".join(blocks), 3)
    assert gf2.unpack(gf2.combine(rows, coefficients), 3) == expected.tobytes()
    assert gf2.unpack_rows(rows, 3) == b"".join(blocks)


@quick
@given(vectors)
def test_keys_are_never_zero_and_files_share_none_while_there_are_enough(rows):
    ring = coding.Keyring(rows, 6)
    keys = [set() for _ in range(6)]
    for file in range(6):
        for bits, target in filter(None, (ring.key(file, r) for r in range(64))):
            keys[file].add(gf2.combine(rows, bits))
            assert target == 1 << file ^ gf2.combine(rows, bits)
            assert target.bit_count() != 1
    assert set().union(*keys) <= sums(rows) - {0}
    # Only a key of two files can leave a plain one, so all other keys are in use.
    assert set().union(*keys) >= {key for key in sums(rows) if key.bit_count() not in (0, 2)}
    if len(sums(rows)) > 6:
        assert sum(map(len, keys)) == len(set().union(*keys))


@pytest.mark.parametrize("tree", [False, True])
def test_no_link_carries_a_plain_file_even_in_a_tiny_catalog(tree):
    rng, draw, solved = np.random.default_rng(1), random.Random(1), 0
    for _ in range(300):
        solver, caches, parents = coding.Solver(5), [], []
        target = draw.choice([v for v in range(1, 32) if not coding.is_plain(v)])
        while (shares := solver.coded(target)) is None and len(caches) < 12:
            parents.append(draw.randrange(len(caches)) if tree and caches else len(caches) - 1)
            caches.append(coding.coding_vectors(rng, 5, 2, coded=True))
            solver.extend(caches[-1], parents[-1])
        if shares is None:
            continue
        solved += 1
        carried = dict.fromkeys(shares, 0)
        for relay, coefficients in shares.items():
            own = gf2.combine(caches[relay], coefficients)
            while relay >= 0:
                carried[relay] ^= own
                relay = parents[relay]
        assert carried[0] == target
        assert not {1, 2, 4, 8, 16} & set(carried.values())
    assert solved >= 297


def test_a_plain_file_comes_from_its_first_holder_through_the_relays_between():
    solver = coding.Solver(5)
    for cache, parent in [([1, 2], -1), ([2, 4], 0), ([1, 4], 0), ([4, 8], 2), ([8, 1], 3)]:
        solver.extend(cache, parent)
    assert solver.plain(1) == {0: 0b10}
    assert solver.plain(3) == {0: 0, 2: 0, 3: 0b10}
    assert solver.plain(4) is None


def test_blocks_are_counted_until_they_decode_everything():
    assert coding.blocks_to_decode_all([[3, 3], [1, 2], [7, 4]], 3) == 5
    assert coding.blocks_to_decode_all([[3, 3], [1, 2]], 3) is None
