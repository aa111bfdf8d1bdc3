"""The node: a plain object with typed handlers and timers.

A node knows its configuration and what it has been sent, and nothing else. One object may stand
for a block of users, a population. `address` is then the member that the current event is for,
and no member's behaviour may depend on another's, since a run can split the block anywhere.
"""

import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Final, NamedTuple, TypeVar

import numpy as np

from edgeemu.engine.addresses import name, role
from edgeemu.engine.events import Timer
from edgeemu.engine.messages import CODECS, Ack, Fact, Message, Notice
from edgeemu.engine.rng import Dice, derive
from edgeemu.maths import Ints

if TYPE_CHECKING:
    from edgeemu.engine.host import Host
    from edgeemu.engine.kernel.plain import Kernel

MS: Final = 1_000_000
"""A millisecond, in nanoseconds."""
SECOND: Final = 1_000_000_000
"""A second, in nanoseconds."""
TRIES: Final = 10
BACKOFF: Final = 1.5

M = TypeVar("M", bound=Message)
N = TypeVar("N", bound="Node")
T = TypeVar("T")


def _marks(kind: type[Message], mode: str) -> Callable[[T], T]:
    def mark(method: T) -> T:
        vars(method)["handles"] = (kind, mode)
        return method

    return mark


def on(kind: type[M]) -> Callable[[Callable[[N, int, M], None]], Callable[[N, int, M], None]]:
    """Marks `method(self, sender, message)` as the handler of one type of message."""
    return _marks(kind, "one")


def on_many(
    kind: type[M],
) -> Callable[[Callable[[N, Ints, list[M]], None]], Callable[[N, Ints, list[M]], None]]:
    """Marks `method(self, senders, messages)` as the handler of what `send_each` sends.

    One instant's frames may come in any number of calls and in any order. So the handler only
    collects them, and sets a timer to act on what it has.
    """
    return _marks(kind, "many")


def on_group(
    kind: type[M],
) -> Callable[[Callable[[N, Ints, M], None]], Callable[[N, Ints, M], None]]:
    """Marks `method(self, members, message)`, which takes a broadcast for a whole population."""
    return _marks(kind, "group")


class _PendingAsk(NamedTuple):
    """The arguments of an `ask` that has no answer yet."""

    receiver: int
    message: Message
    omitted: int
    awaited: int
    key: Hashable
    silent: Callable[[], None] | None


class Node:
    """Base of all nodes. The attributes below are set after `__init__` and before `begin`."""

    address: int
    """This node's address or, in a population, that of the member whose turn it is."""
    members: range
    """All the addresses that this object stands for."""
    lossy: bool
    """Whether any frame can be lost in this run."""
    _host: "Host"
    _kernel: "Kernel"
    _key: int
    _memory: dict[type, Any]
    _asking: dict[tuple[int, Hashable], Timer]

    def begin(self, phase: str, epoch: int) -> None:
        """Called as each phase starts. `epoch` counts the earlier phases of that name."""

    def restart(self) -> None:
        """Called when `address` comes back from a crash: forget what it cached."""

    def waiting(self) -> str | None:
        """What this node still waits for, if anything. It is an error once the network is idle."""
        return None

    if TYPE_CHECKING:

        @property
        def now(self) -> int:
            """Virtual time, in nanoseconds."""
            ...

    else:  # handlers read it for most events, and this getter runs no Python code
        now = property(attrgetter("_kernel.now"), doc="Virtual time, in nanoseconds.")

    @property
    def last_request_due(self) -> int:
        """When this phase's last request is made or, if it has none, when the phase began.

        Cover traffic should end soon after, since the phase lasts as long as any timer does.
        """
        return self._host.last_request_due

    def send(self, receiver: int, message: Message, omitted: int = 0) -> None:
        """Sends one frame over the link to `receiver`.

        The frame stands for `omitted` more bytes than it carries, such as the rest of a large
        file. They count in its length and in its time on the wire.
        """
        self._kernel.send(self, receiver, message, omitted)

    def broadcast(self, group: int, message: Message, omitted: int = 0) -> None:
        """Sends one frame from the base station to `ALL_CELLS` or `ALL_USERS`."""
        self._host.transmitter.broadcast(self, group, message, omitted)

    def send_each(self, members: Ints, receiver: int, messages: Sequence[Message]) -> None:
        """Has each of a population's `members`, in rising order, send its message, of one type.

        The result is that of a loop over `send`, at a fraction of the cost.
        """
        self._host.transmitter.send_each(self, members, receiver, messages)

    def after(self, delay: int, action: Callable[..., None], *arguments: Any) -> Timer:
        """Calls `action(*arguments)` after `delay` nanoseconds, for the current member."""
        return self._host.set_timer(delay, Timer(action, arguments, self._kernel.cause))

    def defer(self, action: Callable[..., None], *arguments: Any) -> Callable[[], None]:
        """A call to make from a later handler, which the trace still puts down to this request."""
        request = self._kernel.request

        def resume() -> None:
            kernel = self._kernel  # not kept in the closure, which is the node's own to hold
            current = kernel.request
            kernel.request = request
            action(*arguments)
            kernel.request = current

        return resume

    def feed(self, events: Iterator[tuple[int, int, int, T]], action: Callable[[T], None]) -> None:
        """Calls `action(value)` for each `(time, member, request, value)`, in rising time."""
        self._kernel.feed(iter(events), action)  # a list would give its first event for ever

    def ask(
        self,
        receiver: int,
        message: Message,
        key: Hashable,
        silent: Callable[[], None] | None = None,
        *,
        tries: int = TRIES,
        patience: float = 1.0,
        omitted: int = 0,
        awaited: int = 0,
    ) -> None:
        """Sends `message` again and again until `answered(key)`, or gives up and calls `silent`.

        The first timeout is `patience` times two trips over every class of link, and each is
        half as long again. They allow for the longest file, and for `awaited` more bytes of
        answer. Where nothing can be lost this is a plain `send`.
        """
        if omitted:
            self.send(receiver, message, omitted)
        else:  # a plug-in may have put a `send` of two parameters in place of ours
            self.send(receiver, message)
        if self.lossy:
            self.answered(key)
            wait = int(patience * self._host.network.timeout)
            pending = _PendingAsk(receiver, message, omitted, awaited, key, silent)
            self._wait(pending, tries - 1, wait)

    def answered(self, key: Hashable) -> None:
        """Stops asking. Answers can come twice or late, so the handler must allow for that."""
        if self._asking and (timer := self._asking.pop((self.address, key), None)):
            timer.cancel()

    def tell(
        self,
        receiver: int,
        notice: Notice,
        silent: Callable[[], None] | None = None,
        *,
        omitted: int = 0,
    ) -> None:
        """Like `ask`, with an acknowledgement for the answer. The notice may arrive twice."""
        checksum = zlib.crc32(self._kernel.encode(notice)) if self.lossy else 0
        self.ask(receiver, notice, (Ack, receiver, checksum), silent, omitted=omitted)

    @on(Ack)
    def _acknowledged(self, sender: int, ack: Ack) -> None:
        self.answered((Ack, sender, ack.checksum))

    def _wait(self, pending: _PendingAsk, tries: int, wait: int) -> None:
        def expire() -> None:
            if tries:
                omitted = [pending.omitted] if pending.omitted else []
                self.send(pending.receiver, pending.message, *omitted)
                self._wait(pending, tries - 1, int(wait * BACKOFF))
            else:
                self.answered(pending.key)
                if pending.silent:
                    pending.silent()

        lane = CODECS[type(pending.message)].lane
        queued = self._kernel.backlog(self, pending.receiver, lane, pending.awaited)
        self._asking[self.address, pending.key] = self.after(queued + wait, expire)

    def random(self, purpose: str) -> np.random.Generator:
        """A new generator for this node and purpose. Make it once; a population uses `dice`."""
        return np.random.default_rng(derive(self._key, name(self.address), purpose))

    def dice(self, purpose: str) -> Dice:
        """Counter-based draws that this role shares. Make the address one of the counters."""
        return Dice(derive(self._key, role(self.address), purpose))

    def remember(self, value: object) -> None:
        """Keeps `value`, by its type, for this node in later stages."""
        self._memory[type(value)] = value

    def recall(self, kind: type[T]) -> T | None:
        """What this node remembered in an earlier stage, if anything."""
        return self._memory.get(kind)

    def log(self, fact: Fact) -> None:
        """Records ground truth, with the time, the node and the request that caused it."""
        self._kernel.log(self, fact)

    def log_each(self, members: Ints, kind: type[Fact], **columns: Any) -> None:
        """Records one fact for each of `members`, from an array for each field."""
        self._host.record.add_facts(kind, self._kernel.step, self.now, members, columns)

    def publish(self, **parameters: Any) -> None:
        """Makes plain JSON values public. Every adversary gets them. Publish a name only once."""
        self._host.record.published.update(parameters)
