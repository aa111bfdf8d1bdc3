import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeemu.serving.eviction import make_policy

NAMES = ["lru", "fifo", "lfu", "sieve", "lrfu"]
DECAY = 0.137
traces = st.lists(st.integers(0, 7), min_size=30, max_size=120)


def by_definition(name, capacity, trace):
    """Each request's (hit, evicted), by scanning the whole cache for its victim."""
    rank = {
        "lru": lambda times, now: times[-1],
        "fifo": lambda times, now: times[0],
        "lfu": lambda times, now: (len(times), times[-1]),
        "lrfu": lambda times, now: sum(2 ** (-DECAY * (now - time)) for time in times),
    }
    cached, visited, hand = {}, set(), 0
    for now, file in enumerate(trace):
        hit, victim = file in cached, None
        if not hit and len(cached) == capacity:
            queue = list(cached)
            if name == "sieve":
                while queue[hand] in visited:
                    visited.remove(queue[hand])
                    hand = (hand + 1) % capacity
                victim, hand = queue[hand], hand if hand < capacity - 1 else 0
            else:
                victim = min((rank[name](cached[each], now), each) for each in queue)[1]
            del cached[victim]
        if hit:
            visited.add(file)
        cached.setdefault(file, []).append(now)
        yield hit, victim, set(cached)


@pytest.mark.parametrize("name", NAMES)
@given(capacity=st.integers(1, 6), trace=traces)
def test_a_policy_follows_its_definition(name, capacity, trace):
    policy = make_policy(name, capacity, decay=DECAY)
    for file, expected in zip(trace, by_definition(name, capacity, trace), strict=True):
        hit = policy.request(file)
        assert (hit, policy.evicted, {n for n in range(8) if n in policy}) == expected


@pytest.mark.parametrize(("decay", "name"), [(0, "lfu"), (1, "lru")])
@given(trace=traces)
def test_lrfu_spans_lfu_and_lru(decay, name, trace):
    lrfu, other = make_policy("lrfu", 4, decay=decay), make_policy(name, 4)
    assert list(map(lrfu.request, trace)) == list(map(other.request, trace))


@pytest.mark.parametrize("name", NAMES)
def test_a_cache_of_no_files_never_hits(name):
    policy = make_policy(name, 0)
    assert [policy.request(3), policy.request(3), 3 in policy] == [False] * 3
    assert policy.evicted is None


@pytest.mark.parametrize(
    ("name", "web", "movies"),
    [
        ("lru", [12535, 18720], [9435, 17897]),
        ("fifo", [12018, 17913], [8464, 16897]),
        ("lfu", [9317, 17185], [3473, 15469]),
        ("sieve", [13007, 21000], [10794, 18263]),
    ],
)
def test_hits_equal_those_of_libcachesim(shared, name, web, movies):
    requests = lzma.decompress((shared / "data/web-requests.trace.xz").read_bytes()).split()[1::3]
    ratings = [row.split("::") for row in (shared / "data/movie-ratings.dat").read_text().split()]
    films = [row[1] for row in sorted(ratings, key=lambda row: int(row[3]))]
    for trace, expected in ((requests, web), (films, movies)):
        hits = [sum(map(make_policy(name, n).request, map(int, trace))) for n in (100, 1000)]
        assert hits == expected
