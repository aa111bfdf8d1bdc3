"""The compiled kernel against the plain one, which is its reference."""

import contextlib
import gc
import itertools
import random
import signal
import sys
import tracemalloc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.engine import ALL_USERS, BS, MS, PROVIDER, USER, Fact, Message, Node, cell, on, user
from edgeemu.engine.events import Event
from edgeemu.engine.host import Host
from edgeemu.engine.links import LINK_CLASSES, NEVER, Fault, LinkClass, Network
from edgeemu.errors import RunError
from edgeemu.experiments.run import measure
from edgeemu.kernel_choice import VARIABLE, Choice

KERNELS = ("python", "compiled")
STAGES = ["survey", "leasing", "routing", "probabilistic", "coded", "relay", "replacement"]
SMALL_CITY = {
    "stages": STAGES,
    "users.count": 200,
    "leasing.price": 0,
    "workload.requests": 60,
    "probabilistic": {"policy": "dpc", "redraw_every": 30},
    "relay.requests": 60,
    "adversary": {},
}
USERS = range(USER, user(4))


@contextlib.contextmanager
def running_on(kernel):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(VARIABLE, kernel)
        yield


def random_faults(seed):
    draw = random.Random(seed)
    changes = {"seed": seed, "fault": []}
    for link in LINK_CLASSES:
        jitter = f"{draw.choice([0, 1, 20])} ms"
        changes[f"links.{link}"] = {"loss": draw.choice([0, 0.02, 0.2]), "jitter": jitter}
    for stage in STAGES * 2:
        node = draw.choice(["bs", "cell-0", "cell-1", "user-0", "user-7"])
        link = draw.choice(["provider:bs", "bs>cell-0", "cell-1:bs", "bs>user-3"])
        at = draw.randrange(150)
        span = {"stage": stage, "at": f"{at} ms", "until": f"{at + draw.randint(1, 300)} ms"}
        changes["fault"].append(span | draw.choice([{"crash": node}, {"cut": link}]))
    return changes


def city_outcome(changes, hosts=1):
    result = measure("city", SMALL_CITY | changes, hosts)
    return result["kernel"], result["digest"], result["stages"]


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.full) for n in range(2, 12))]
)
def test_every_stage_under_random_faults_is_the_same_on_both_and_on_a_mix(
    seed, compiled, monkeypatch
):
    faults = random_faults(seed)
    with running_on("python"):
        name, digest, stages = city_outcome(faults)
    assert name == "python" and list(stages) == STAGES
    with running_on("compiled"):
        assert city_outcome(faults) == ("compiled", digest, stages)
    in_turn = itertools.cycle(KERNELS)
    monkeypatch.setattr("edgeemu.engine.kernel.choose", lambda: Choice(next(in_turn)))
    assert city_outcome(faults, "per-role") == ("python", digest, stages)


class Hop(Message, frozen=True):
    number: int
    data: bytes = b""


class Whisper(Hop, frozen=True):
    secure = True


class Unheard(Message, frozen=True):
    pass


class Seen(Fact, frozen=True):
    number: int
    share: float = 0.5
    odd: bool = False


class Blob(Fact, frozen=True):
    data: bytes


MISTAKES = [
    lambda node: node.send(PROVIDER if node.address != BS else BS, Hop(0)),
    lambda node: node.send(cell(9), Hop(0)),
    lambda node: node.send(-1, Hop(0)),
    lambda node: node.send(2**70, Hop(0)),
    lambda node: node.send("bs", Hop(0)),
    lambda node: node.send(node.peer(), Unheard()),
    lambda node: node.send(node.peer(), "text"),
    lambda node: node.send(node.peer(), Hop(2**64)),
    lambda node: node.send(node.peer(), Hop(None)),
    lambda node: node.send(node.peer(), Hop(0, "text")),
    lambda node: node.send(node.peer(), Hop(0), omitted=-1),
    lambda node: node.send(node.peer(), Hop(0), omitted=1.5),
    lambda node: node.send(node.peer(), Hop(0), omitted=2**56),
    lambda node: node.send(node.peer()),
    lambda node: node.broadcast(cell(0), Hop(0)),
    lambda node: node.log(Seen(2**63)),
    lambda node: node.log(Seen(0, "text")),
    lambda node: node.log(Hop),
    lambda node: node.log(),
    lambda node: node.after(-1, print),
    lambda node: node.after(MS, 7),
    lambda node: node.after(MS, divmod, 1, 0),
    lambda node: node.feed(iter([(0.5, node.address, 0, 0)]), print),
    lambda node: node.feed(iter([(2**63, node.address, 0, 0)]), print),
    lambda node: node.after(MS, node.feed, iter([(node.now, node.address, 0, 0)]), print),
    lambda node: node.feed(iter([(node.now, node.address)]), print),
    lambda node: node.feed(iter([(node.now, node.address, 0, 0)]), len),
]


class Wanderer(Node):
    """Does some random thing with each event, until its `moves` are spent. Then it may err."""

    def __init__(self, seed, moves, mistake=None):
        self.draw = random.Random(seed)
        self.moves = moves
        self.mistake = mistake

    def peer(self):
        if self.address == BS:
            return self.draw.choice([cell(0), *USERS])
        others = [each for each in (cell(0), *USERS) if each != self.address]
        return self.draw.choice([BS, *others])

    def begin(self, phase, epoch):
        times = sorted(self.draw.randrange(20) * MS for _ in range(8))
        arrivals = [(time, self.draw.choice(self.members), n, n) for n, time in enumerate(times)]
        self.feed(iter(arrivals), self.move)

    @on(Hop)
    def hop(self, sender, message):
        self.move(sender)

    @on(Whisper)
    def whisper(self, sender, message):
        self.log(Blob(message.data))

    def move(self, number):
        self.moves -= 1
        if self.moves == 0 and self.mistake:
            self.mistake(self)
        if self.moves <= 0:
            return
        draw = self.draw
        whole = draw.choice([int, np.int64, np.uint32])
        self.log(Seen(whole(number), draw.choice([1, 0.25, np.float32(2)]), draw.choice([True, 0])))
        hop = Hop(whole(number), draw.randbytes(draw.choice([0, 0, 300])))
        match draw.randrange(6):
            case 0:
                self.after(draw.choice([0, MS, 2**70]), self.move, number)
            case 1:
                self.after(MS, self.move, number).cancel()
            case 2:
                self.ask(self.peer(), Whisper(number, hop.data), number, tries=2, awaited=1000)
            case 3 if self.address == BS:
                self.broadcast(ALL_USERS, hop)
        self.send(whole(self.peer()), hop, omitted=whole(draw.choice([0, 0, 10**5])))


def start(nodes, link, faults=()):
    network = Network(1, dict.fromkeys(LINK_CLASSES, link), {ALL_USERS: [USERS]}, faults)
    host = Host(network, [(block, 0) for block in nodes])
    host.start(0, 0, 1, nodes, lambda *_: True)
    host.begin(1, "delivery", 0, 0)
    return host


def wanderers(seed, moves, mistake=None):
    blocks = range(BS, BS + 1), range(cell(0), cell(1)), USERS
    return {block: Wanderer(seed + block.start, moves, mistake) for block in blocks}


def wander(kernel, seed, link, faults=(), mistake=None):
    """All that was recorded, in batches, with the error if there was one."""
    with running_on(kernel):
        host = start(wanderers(seed, 40, mistake), link, faults)
    batches = []
    error = None
    while host.kernel.peek() < NEVER and error is None:
        try:
            host.advance(NEVER, room=25)
        except RunError as raised:
            error = str(raised)
        chunk = host.kernel.drain()
        tables = chunk.facts | {"frames": chunk.frames, "missed": chunk.missed}
        columns = {key: {k: v.tolist() for k, v in table.items()} for key, table in tables.items()}
        batches.append((columns, chunk.payloads, host.kernel.longest_chain()))
    return batches, error


links = st.builds(
    LinkClass,
    st.sampled_from([1, MS]),
    st.floats(1e6, 1e12),
    st.sampled_from([0, 3, 5 * MS]),
    st.sampled_from([0, 0.3]),
)
ends = st.sampled_from([BS, cell(0), *USERS])
faults = st.builds(
    Fault, st.just(0), st.integers(0, 9 * MS), st.integers(9 * MS, 30 * MS), ends, st.none() | ends
)


@settings(max_examples=12)
@given(st.integers(0, 2**32), links, st.lists(faults, max_size=3), st.sampled_from([2, 1000]))
def test_random_nodes_leave_the_same_records_on_both(compiled, seed, link, faults, links_kept):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("edgeemu.engine.host.LINKS_KEPT", links_kept)
        plain, fast = (wander(kernel, seed, link, faults) for kernel in KERNELS)
    assert plain == fast
    assert plain[1] is None and len(plain[0]) > 1


@pytest.mark.parametrize("number", range(len(MISTAKES)))
def test_both_fail_in_the_same_words(number, compiled):
    link = LinkClass(MS, 1e6, jitter=MS)
    plain, fast = (wander(kernel, number, link, mistake=MISTAKES[number]) for kernel in KERNELS)
    assert " failed " in plain[1]
    assert plain[1] == fast[1]
    assert plain[0] == fast[0]


@pytest.mark.parametrize("spread", [1, 50, 10_000 * MS])
def test_live_timers_fire_in_the_order_of_a_sort(spread, kernel):
    draw = random.Random(spread)
    node = Node()
    host = start({range(BS, BS + 1): node}, LinkClass(MS, 1e9))
    fired = []
    expected = []
    numbers = itertools.count()
    for size in (3, 600, 1, 0, 900):
        for _ in range(size):
            delay = 1 + draw.randrange(spread)
            entry = node.now + delay, next(numbers)
            timer = node.after(delay, fired.append, entry)
            if draw.random() < 0.25:
                timer.cancel()
            else:
                expected.append(entry)
        host.advance(node.now + spread // 2)
    host.advance(NEVER)
    assert fired == sorted(expected)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([1, 10, 40, 10_000]))
def test_events_of_many_codes_leave_the_queue_in_the_order_of_a_sort(kernel, seed, codes, disorder):
    draw = random.Random(seed)
    host = start({range(BS, BS + 1): Node()}, LinkClass(MS, 1e9))
    taken = []
    host.deliver_to_many = taken.append  # it gets the events of these codes whole
    pushed = []
    for size in (3, 300, 1, 0, 500, 40):
        now = host.kernel.now
        for place in range(size):
            due = now + 1 + place + draw.randrange(disorder)
            order = draw.getrandbits(20) << 20 | len(pushed)
            pushed.append(Event(due, order, BS, -4 - draw.randrange(codes), len(pushed), -1, 0))
        host.kernel.push(pushed[len(pushed) - size :])
        host.advance(now + draw.randrange(size + disorder))
    host.advance(NEVER)
    assert taken == sorted(pushed, key=lambda event: (event.due, event.order))


class Churner(Node):
    """Takes every path of the kernel in turn, with the same objects, and raises now and then."""

    def __init__(self):
        self.data = bytes(range(40))
        self.count = 0

    def begin(self, phase, epoch):
        if self.address == BS:
            self.tick(self.data)

    def tick(self, data):
        self.after(MS, self.tick, data)
        self.after(MS, self.tick, data).cancel()
        self.feed(iter([(self.now, BS, 5, data)]), len)
        self.send(cell(0), Hop(2**63, data))
        self.send(cell(0), Hop(self.now, data), omitted=1000)
        self.broadcast(ALL_USERS, Unheard())
        with contextlib.suppress(RunError):
            self.send(PROVIDER, Hop(0, data))

    @on(Hop)
    def hop(self, sender, message):
        self.count += 1
        self.log(Seen(self.now))
        self.log(Blob(self.data))
        if self.address != BS:
            self.send(BS, message)
        if self.count % 10 == 0:
            raise KeyError(self.data)


EVENTS_PER_TICK = 6  # seven are made, and some frames are lost


def churn(host, ticks):
    until = host.kernel.now + ticks * MS
    failures = 0
    while host.kernel.peek() < until:
        try:
            host.advance(until)
        except RunError:
            failures += 1
        if len(host.record) > 10_000:
            host.kernel.drain()
    host.kernel.drain()
    gc.collect()
    return failures


@pytest.mark.parametrize("events", [10_000, pytest.param(1_000_000, marks=pytest.mark.full)])
def test_the_compiled_kernel_leaks_no_reference_and_no_memory(events, compiled):
    station = Churner()
    with running_on("compiled"):
        nodes = {range(BS, BS + 1): station, range(cell(0), cell(1)): Churner()}
        host = start(nodes, LinkClass(MS, 1e9, jitter=MS, loss=0.05))
    watched = station, station.data, host, host.kernel, Hop, Seen, None, True, False
    tracemalloc.start()  # it sees the kernel's own tables too, which come from `PyMem_Realloc`
    try:
        churn(host, 200)
        memory = tracemalloc.get_traced_memory()[0]
        references = list(map(sys.getrefcount, watched))
        failures = churn(host, events // EVENTS_PER_TICK)
        drift = np.subtract(list(map(sys.getrefcount, watched)), references)
        growth = tracemalloc.get_traced_memory()[0] - memory
    finally:
        tracemalloc.stop()
    assert failures > events / 20
    # One leak on the rarest path, that of a failure, would show 500 times or more.
    assert np.abs(drift).max() < 200
    assert growth < 10_000


def test_a_host_with_events_left_is_freed(kernel):
    nodes = wanderers(0, 1000)
    host = start(nodes, LinkClass(MS, 1e9))
    host.advance(10 * MS)
    assert host.kernel.peek() < NEVER
    remains = [weakref.ref(each) for each in (host, *nodes.values())]
    del host, nodes
    gc.collect()
    assert not any(each() for each in remains)


def test_ctrl_c_ends_a_loop_that_runs_no_python_code(kernel):
    node = Node()
    host = start({range(BS, BS + 1): node}, LinkClass(MS, 1e9))
    arrivals = 10**8
    times = iter(range(arrivals))
    node.feed(zip(times, *map(itertools.repeat, (BS, 0, 0)), strict=False), abs)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
            host.advance(NEVER)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert next(times, arrivals) < arrivals / 10
