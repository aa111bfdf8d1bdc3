"""Two schemes with a slip that could make a result depend on the hosts."""

import hashlib

import numpy as np

from edgeemu import extend as ee


class Note(ee.Message, frozen=True):
    number: int


class HashingCell(ee.Node):
    """Holds a hash object, which `deepcopy` refuses."""

    def __init__(self, stored):
        self.stored = stored
        self.wanted = {}
        self.mac = hashlib.sha256(b"key")

    @ee.on(ee.Request)
    def look_up(self, sender, request):
        if request.file in self.stored:
            self.send(sender, ee.Reply(request.ticket, self.stored[request.file]))
        else:
            self.wanted[request.ticket] = request.file
            self.send(ee.BS, request)

    @ee.on(ee.Reply)
    def admit(self, sender, reply):
        self.stored[self.wanted.pop(reply.ticket)] = reply.data
        self.send(ee.owner(reply.ticket), reply)


class Uncopyable(ee.ServingStage):
    """Hands every cell the same dictionary."""

    name = "uncopyable"

    def __init__(self, scenario):
        super().__init__(scenario)
        self.stored = {}

    def cell(self, number):
        return HashingCell(self.stored)


class Shouters(ee.Node):
    def begin(self, phase, epoch):
        if phase == "delivery":
            members = np.arange(self.members.start, self.members.stop)
            self.send_each(members, ee.BS, [Note(1)] * len(members))


class Listener(ee.Node):
    @ee.on_many(Note)
    def hear(self, senders, notes):
        pass


class Unlinked(ee.Stage):
    """Users send to the base station, over a link that the stage does not have."""

    name = "unlinked"
    links = ("core",)

    def users(self, numbers):
        return Shouters()

    def base_station(self):
        return Listener()
