"""Coded caching, from Maddah-Ali and Niesen, "Fundamental limits of caching".

Each of K users can cache M of N files, and t = KM/N. Every file is cut into a piece for each set of
t users, and those users cache that piece. In a round each user asks for one file. For every set of
t + 1 users, the base station then broadcasts the XOR of the t + 1 pieces that one of them lacks and
the others hold. So one packet serves t + 1 users, and a round costs (K − t)/(t + 1) files.

To cancel the others' pieces, a user must be told which files they are from. `Curious` keeps notes.
"""

from hashlib import sha256
from itertools import combinations
from math import comb

import numpy as np

from edgeemu import extend as ee


class MulticastSettings(ee.Settings, frozen=True):
    rounds: ee.PositiveCount = 20


class Pieces(ee.Message, frozen=True):
    """The piece of every file that these users cache."""

    holders: list[int]
    data: list[bytes]


class Demand(ee.Message, frozen=True):
    file: int


class Packet(ee.Message, frozen=True):
    """The XOR of a piece for each of `users`, from the file that stands at its place in `files`."""

    users: list[int]
    files: list[int]
    data: bytes


class Wanted(ee.Fact, frozen=True):
    """The ground truth that the curious user is scored against."""

    round: int
    file: int


def xor(pieces):
    rows = [np.frombuffer(piece, np.uint8) for piece in pieces]
    return np.bitwise_xor.reduce(rows).tobytes()


def without(users, user):
    return tuple(other for other in users if other != user)


class Server(ee.Station):
    def __init__(self, files, payload, user_count, copies):
        super().__init__(files, payload)
        self.users = range(user_count)
        self.copies = copies
        self.places = {users: n for n, users in enumerate(combinations(self.users, copies))}
        self.piece_bytes = payload // len(self.places)
        self.demands = {}

    def piece(self, file, holders):
        start = self.places[holders] * self.piece_bytes
        return self.files[file][start : start + self.piece_bytes]

    def begin(self, phase, epoch):
        super().begin(phase, epoch)
        if phase == "placement":
            for holders in self.places:
                data = [self.piece(file, holders) for file in range(len(self.files))]
                for holder in holders:
                    self.send(ee.user(holder), Pieces(list(holders), data))

    @ee.on(Demand)
    def collect(self, sender, demand):
        self.demands[ee.index(sender)] = demand.file
        if len(self.demands) == len(self.users):
            for users in combinations(self.users, self.copies + 1):
                self.deliver(users)
            self.demands = {}

    def deliver(self, users):
        files = [self.demands[user] for user in users]
        data = xor(self.piece(self.demands[user], without(users, user)) for user in users)
        packet = Packet(list(users), files, data)
        if len(users) == 1:  # with no caches there is nothing to share
            self.send(ee.user(users[0]), packet)
        else:
            self.broadcast(ee.ALL_USERS, packet)


class Receivers(ee.Node):
    """A block of users. All of its state is by user, and none reads another's."""

    def __init__(self, numbers, popularity, hashes, user_count, copies):
        self.popularity = popularity
        self.hashes = hashes
        self.user_count = user_count
        self.piece_count = comb(user_count, copies)
        self.caches = {user: {} for user in numbers}  # by holders, that piece of every file
        self.asked_for = {}
        self.found = {}  # by holders, the pieces of the wanted file so far
        self.round = 0
        self.started = 0

    def begin(self, phase, epoch):
        if phase == "delivery":
            self.round = epoch
            self.started = self.now
            for address in self.members:
                self.address = address
                self.request(ee.index(address))

    def request(self, user):
        file = int(self.dice("demand").choices(self.popularity, user, [self.round])[0])
        self.asked_for[user] = file
        self.found[user] = {holders: data[file] for holders, data in self.caches[user].items()}
        self.log(Wanted(self.round, file))
        self.log(ee.Requested(file, cell=-1))
        self.send(ee.BS, Demand(file))
        self.finish_if_whole(user)

    @ee.on(Pieces)
    def store(self, sender, pieces):
        self.caches[ee.index(self.address)][tuple(pieces.holders)] = pieces.data

    @ee.on(Packet)
    def decode(self, sender, packet):
        user = ee.index(self.address)
        if user not in packet.users:
            return
        known = [
            self.caches[user][without(packet.users, other)][file]
            for other, file in zip(packet.users, packet.files, strict=True)
            if other != user
        ]
        self.found[user][without(packet.users, user)] = xor([packet.data, *known])
        self.finish_if_whole(user)

    def finish_if_whole(self, user):
        found = self.found[user]
        if len(found) == self.piece_count:
            data = b"".join(found[holders] for holders in sorted(found))
            right = sha256(data).digest() == self.hashes[self.asked_for[user]]
            number = self.round * self.user_count + user
            self.log(ee.Finished(number, right, self.now - self.started))


class RateMeter(ee.Meter):
    def __init__(self, stage):
        self.stage = stage
        self.coded_bytes = 0
        self.requests = 0
        self.delivered = 0

    def feed(self, batch):
        packets = batch.frames.decode(Packet, batch.frames.of(Packet))
        self.coded_bytes += sum(len(packet.data) for packet in packets)
        self.requests += len(batch.facts(ee.Requested)["file"])
        self.delivered += int(batch.facts(ee.Finished)["delivered"].sum())

    def finish(self, published):
        stage = self.stage
        rate = self.coded_bytes / stage.catalog.payload / stage.settings.rounds
        predicted = (stage.topology.users - stage.copies) / (stage.copies + 1)
        metrics = {
            "rate": ee.Metric(rate, predicted=predicted),
            "requests": ee.Metric(self.requests),
            "delivered": ee.Metric(self.delivered),
            "failed": ee.Metric(self.requests - self.delivered),
        }
        return ee.Outcome(metrics)


class Multicast(ee.Stage[MulticastSettings]):
    """Users cache pieces of every file, so that one broadcast serves several of them."""

    name = "multicast"
    links = ("core", "macro")
    quantities = {"rate": ee.Quantity("files per round", "The coded data, without its headers.")}

    @property
    def copies(self):
        """How many users hold each piece: the paper's t."""
        return self.topology.users * self.topology.user_cache // self.catalog.files

    def check(self, inputs):
        users = self.topology.users
        if users * self.topology.user_cache % self.catalog.files or self.copies > users:
            problem = f"users × cache / files must be a whole number, from 0 to {users}."
            raise ee.InputError.about("users.cache", problem)
        pieces = comb(users, self.copies)
        if self.catalog.payload % pieces:
            problem = f"a file is cut into {pieces:,} pieces. Give a multiple of that."
            raise ee.InputError.about("catalog.payload", problem)
        if self.scenario.lossy:
            raise ee.InputError("multicast sends nothing twice. Remove all loss and faults.")

    def phases(self):
        return ["setup", "placement", *["delivery"] * self.settings.rounds]

    def provider(self):
        return ee.Provider(self.catalog)

    def base_station(self):
        return Server(self.catalog.files, self.catalog.payload, self.topology.users, self.copies)

    def users(self, numbers):
        catalog = self.catalog
        users = self.topology.users
        return Receivers(numbers, catalog.popularity, catalog.hashes, users, self.copies)

    def meter(self):
        return RateMeter(self)


CURIOUS_USER = 0


class DemandScorer(ee.Scorer):
    """The paper promises no privacy, so there is a figure and no claim."""

    def __init__(self, stage, adversary):
        super().__init__(stage, adversary)
        self.demands = {}
        self.notes = {}

    def feed(self, batch, rows):
        for node, wanted in batch.logged(Wanted):
            if ee.index(node) != CURIOUS_USER:
                self.demands[wanted.round, ee.index(node)] = wanted.file

    def score(self, answer):
        self.notes |= answer

    def finish(self, published):
        right = sum(self.notes.get(key) == file for key, file in self.demands.items())
        share = right / len(self.demands) if self.demands else None
        learned = f"It learned {right:,} of the other users' {len(self.demands):,} demands."
        return ee.Finding({"known": ee.Metric(share)}, learned=learned)


class Curious(ee.Attack):
    """A user notes the others' demands, from only those packets that it needs itself."""

    name = "curious"
    stage = "multicast"
    scorer = DemandScorer
    needs = "payloads"
    access = ee.Access(taps=[f"bs>user-{CURIOUS_USER}"], sees="payloads")

    def observe(self, view):
        rows = view.of(Packet)
        notes = {}
        for epoch, packet in zip(view.epoch[rows].tolist(), view.decode(Packet, rows), strict=True):
            if CURIOUS_USER in packet.users:
                for user, file in zip(packet.users, packet.files, strict=True):
                    notes[epoch, user] = file
        return notes
