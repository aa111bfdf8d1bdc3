"""The users' common path in each kernel, against the users' own methods."""

import functools
import gc
import random
import sys
from collections import Counter
from hashlib import sha256
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.engine import BS, MS, USER, Node, cell, on, user
from edgeemu.engine.host import Host
from edgeemu.engine.links import LINK_CLASSES, NEVER, LinkClass, Network
from edgeemu.errors import RunError
from edgeemu.scheme.serving.users import HomeUsers, Reply, Request, Users, UsersConfig

FILES = [bytes([number]) * 8 for number in range(4)]
USERS = 5
REQUESTS = 60
STEPS = ("request", "request_message", "receive", "accept", "send", "log")


class Server(Node):
    """Answers a `faulty` share of the requests with another file, and as many twice."""

    def __init__(self, seed, faulty):
        self.draw = random.Random(seed)
        self.faulty = faulty
        self.wronged = 0

    @on(Request)
    def serve(self, sender, request):
        wrong = self.draw.random() < self.faulty
        self.wronged += wrong
        for _ in range(1 + (self.draw.random() < self.faulty)):
            self.send(sender, Reply(request.ticket, FILES[request.file - wrong]))


def configured(seed, count=REQUESTS, gap=MS // 4):
    """Requests in blocks of any size, none included. User 0 has no home."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(gap * rng.integers(1, 9, count))
    columns = np.arange(count), times, rng.integers(USERS, size=count), rng.integers(4, size=count)
    cuts = np.sort([0, *rng.integers(count, size=4)])
    blocks = list(zip(*(np.split(column, cuts) for column in columns), strict=True))
    requests = SimpleNamespace(users=USERS, count=count, blocks=lambda start, stop: blocks)
    topology = SimpleNamespace(
        reach=lambda number: [0] if number else [],
        home=lambda numbers: np.where(numbers, 0, -1),
        movement=None,
    )
    return UsersConfig(topology, [sha256(each).digest() for each in FILES], requests, count)


def begun(users, seed=0, faulty=0.0, loss=0.0):
    servers = [Server(seed + number, faulty) for number in range(2)]
    blocks = range(BS, BS + 1), range(cell(0), cell(1)), range(USER, user(USERS))
    links = dict.fromkeys(LINK_CLASSES, LinkClass(MS, 1e9, MS, loss))
    host = Host(Network(seed, links, {}), [(block, 0) for block in blocks])
    host.start(0, 0, 1, dict(zip(blocks, [*servers, users], strict=True)), lambda *_: True)
    host.begin(1, "delivery", 0, 0)
    return host, servers


def records(host):
    host.advance(NEVER)
    host.check_idle()
    chunk = host.kernel.drain()
    tables = chunk.facts | {"frames": chunk.frames}
    columns = {key: {k: v.tolist() for k, v in table.items()} for key, table in tables.items()}
    return columns | {"payloads": chunk.payloads}


def counting(function, calls):
    @functools.wraps(function)
    def counted(*arguments):
        calls[function.__name__] += 1
        return function(*arguments)

    return counted


def overriding(steps, calls):
    methods = {step: counting(getattr(HomeUsers, step), calls) for step in steps}
    return type("Overriding", (HomeUsers,), methods)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sets(st.sampled_from(STEPS)), st.sampled_from([0, 0, 0.2]))
def test_any_steps_may_be_overridden_and_each_is_called_as_often(kernel, seed, steps, loss):
    outcomes = []
    for overridden in (STEPS, steps):  # with all of them, the kernel stands in for none
        calls = Counter()
        users = overriding(overridden, calls)(configured(seed))
        recorded = records(begun(users, seed, 0.2, loss)[0])
        outcomes.append((recorded, {step: calls[step] for step in steps}))
    assert outcomes[0] == outcomes[1]
    assert all(count >= REQUESTS for count in outcomes[1][1].values())


def test_another_files_verified_bytes_fail_a_request_and_a_second_reply_ends_none(kernel):
    host, servers = begun(HomeUsers(configured(1)), faulty=0.3)
    finished = records(host)["Finished"]
    assert sorted(finished["number"]) == list(range(REQUESTS))
    assert finished["delivered"].count(False) == sum(each.wronged for each in servers) > 5


@pytest.mark.parametrize("step", ["request", "request_message", "accept", "send", "log"])
def test_a_step_that_a_running_node_replaces_is_called(step, kernel):
    calls = Counter()
    users = HomeUsers(configured(2))
    host, _ = begun(users)
    setattr(users, step, counting(getattr(users, step), calls))
    records(host)
    assert calls[step] == REQUESTS * (2 if step == "log" else 1)


def test_a_step_that_is_replaced_on_its_own_class_is_called(kernel, monkeypatch):
    calls = Counter()
    monkeypatch.setattr(Users, "accept", counting(Users.accept, calls))
    records(begun(HomeUsers(configured(3)))[0])
    assert calls["accept"] == REQUESTS


def test_only_the_first_reply_with_each_file_reaches_the_users_own_code(kernel):
    calls = Counter()

    def note(frame, event, _):
        if event == "call" and frame.f_globals["__name__"] == Users.__module__:
            calls[frame.f_code.co_name] += 1

    host, _ = begun(HomeUsers(configured(4)))
    sys.setprofile(note)
    try:
        host.advance(NEVER)
    finally:
        sys.setprofile(None)
    assert (calls["request"], calls["receive"]) == (0, len(FILES))


def test_a_request_in_the_past_is_refused(kernel):
    with pytest.raises(RunError, match=r"feed got request 0 at -\d+ ns"):
        begun(HomeUsers(configured(5, gap=-MS)))


def test_the_path_leaks_no_object(kernel):
    def blocks_after(count):
        records(begun(HomeUsers(configured(6, count)))[0])
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(REQUESTS)
    assert blocks_after(2000) - before < 500
