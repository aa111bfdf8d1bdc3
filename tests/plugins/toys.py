"""Small schemes with known leaks, for tests of the attacks that know no protocol."""

import math

import numpy as np

from edgeemu.extend import (
    BS,
    Fact,
    Message,
    Node,
    Reply,
    Request,
    ServingSettings,
    ServingStage,
    Settings,
    Stage,
    Trials,
    on,
    owner,
)


class BlindSettings(ServingSettings, frozen=True):
    leak: str = "none"


class Tick(Message, frozen=True):
    padding: bytes


class Ticker(Node):
    """Holds every file, and says only that a request happened, unless it leaks."""

    def __init__(self, files, leak):
        self.files, self.leak = files, leak

    @on(Request)
    def serve(self, sender, request):
        self.send(owner(request.ticket), Reply(request.ticket, self.files[request.file]))
        if self.leak != "presence" or request.file == 3:
            self.send(BS, Tick(bytes(request.file if self.leak == "length" else 0)))


class Sink(Node):
    @on(Tick)
    def tick(self, sender, message):
        pass


class Blind(ServingStage[BlindSettings]):
    name = "blind"

    def base_station(self):
        return Sink()

    def cell(self, number):
        return Ticker(
            list(map(self.catalog.content, range(self.catalog.files))), self.settings.leak
        )


class FlipSettings(Settings, frozen=True):
    epsilon: float = 1.0
    honesty: float = 1.0
    """The share of the due flips that it really makes."""


class Bit(Fact, frozen=True):
    value: bool


class Flipper(Node):
    def __init__(self, settings):
        self.flip = settings.honesty / (1 + math.exp(settings.epsilon))

    def begin(self, phase, epoch):
        for member in self.members:
            self.address = member
            value = self.address % 2 == 0
            self.log(Bit(value))
            self.send(
                BS, Tick(bytes(value ^ (self.dice("flip").uniform(self.address) < self.flip)))
            )


class FlipTrials(Trials):
    def __init__(self, epsilon):
        self.epsilon = epsilon

    def feed(self, batch):
        return batch.facts(Bit)["value"], batch.frames.length.astype(np.float64)


class Flip(Stage[FlipSettings]):
    """Warner's randomised response."""

    name = "flip"

    def phases(self):
        return ["setup"]

    def base_station(self):
        return Sink()

    def users(self, numbers):
        return Flipper(self.settings)

    def trials(self):
        return FlipTrials(self.settings.epsilon)
