"""Joins a few nodes in one process, for unit tests of their handlers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from edgeemu.engine.addresses import ALL_CELLS, ALL_USERS, CELL, USER, role
from edgeemu.engine.host import Host
from edgeemu.engine.links import LINK_CLASSES, NEVER, LinkClass, Network, Transit
from edgeemu.engine.messages import CODECS, Message
from edgeemu.engine.node import MS, Node
from edgeemu.maths import Ints


class Sent(NamedTuple):
    """One frame, decoded."""

    sender: int
    """The sender's address."""
    receiver: int
    """The receiver's address."""
    message: Any
    """The message, decoded."""


class _StandIn(Node):
    """Takes every frame, and answers none."""


class Rig:
    """Real nodes on a real wire, where every link exists and takes 1 ms.

    A node given as None is a stand-in, which the test speaks for.
    """

    def __init__(self, nodes: Mapping[int, Node | None], seed: int = 0) -> None:
        blocks = {range(a, a + 1): node or _StandIn() for a, node in sorted(nodes.items())}
        groups = {
            group: [block for block in blocks if role(block.start) == members]
            for group, members in ((ALL_CELLS, CELL), (ALL_USERS, USER))
        }
        link = LinkClass(MS, 1e9)
        cells = [block.start for block in groups[ALL_CELLS]]
        transit = Transit(dict.fromkeys(combinations(cells, 2), link))
        network = Network(seed, dict.fromkeys(LINK_CLASSES, link), groups, transit=transit)
        self._nodes = {block.start: node for block, node in blocks.items()}
        self._host = Host(network, [(block, 0) for block in blocks])
        self._host.start(0, 0, seed, blocks, lambda link, one, other: True)
        self._epochs = Counter[str]()
        self._sent = list[Sent]()
        for node in blocks.values():
            self._watch(node)

    def begin(self, phase: str) -> list[Sent]:
        """Runs a phase until the nodes fall silent. Returns its frames."""
        kernel = self._host.kernel
        self._host.begin(kernel.step + 1, phase, self._epochs[phase], kernel.now)
        self._epochs[phase] += 1
        return self._settle()

    def send(self, sender: int, receiver: int, message: Message) -> list[Sent]:
        """Sends a message in a node's name, and returns the frames that follow from it."""
        self._host.kernel.node = self._nodes[sender]
        self._nodes[sender].send(receiver, message)
        return self._settle()[1:]

    def _settle(self) -> list[Sent]:
        self._host.advance(NEVER)
        sent = self._sent.copy()
        self._sent.clear()
        return sent

    def _watch(self, node: Node) -> None:
        send = node.send
        broadcast = node.broadcast

        def watched(receiver: int, message: Message, omitted: int = 0) -> None:
            codec = CODECS[type(message)]
            self._sent.append(Sent(node.address, receiver, codec.decode(codec.encode(message))))
            if receiver >= ALL_CELLS:
                broadcast(receiver, message, omitted)
            elif not isinstance(self._nodes.get(receiver), _StandIn):
                send(receiver, message, omitted)

        def each(members: Ints, receiver: int, messages: Sequence[Message]) -> None:
            for message in messages:  # a node here has one member
                watched(receiver, message)

        vars(node).update(send=watched, broadcast=watched, send_each=each)
