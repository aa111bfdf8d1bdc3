"""Finds a node's handlers, from the marks that `on`, `on_many` and `on_group` leave."""

import zlib
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import numpy as np

from edgeemu.engine.frame_codes import LINK_CODES, TYPE_SHIFT
from edgeemu.engine.kernel.requests import keeps
from edgeemu.engine.messages import CODECS, TYPE_NAMES, Ack, Notice
from edgeemu.engine.node import Node
from edgeemu.errors import RunError

Handler = tuple[Callable[[bytes], Any], Callable[[Any, Any], None]]
"""What decodes a payload, and what takes the message."""

T = TypeVar("T")


def shortcut(make: Callable[[Any, Any], Callable[[int, Any], None]]) -> Callable[[T], T]:
    """Marks a handler whose frames go to `make(node, handler)`, unless a node overrides it."""

    def mark(method: T) -> T:
        vars(method)["shortcut"] = (method, make)
        return method

    return mark


class HandlerTable:
    """A node with its handlers, by the code of the frames that they take."""

    __slots__ = ("block", "group", "kinds", "many", "node", "one")

    def __init__(self, block: range, node: Node) -> None:
        self.block = block
        self.node = node
        self.one: dict[int, Handler] = {}
        self.many: dict[int, Handler] = {}
        self.group: dict[int, Handler] = {}
        marked = {
            key: method.handles
            for cls in reversed(type(node).__mro__)
            for key, method in vars(cls).items()
            if hasattr(method, "handles")
        }
        self.kinds = [kind for kind, _ in marked.values()]
        for key, (kind, mode) in marked.items():
            codec = CODECS[kind]
            method = _method_or_shortcut(node, key)
            if mode == "many":
                method = _with_one_cause(node, method)
            codes = [codec.code + link for link in LINK_CODES.values()]
            getattr(self, mode).update(dict.fromkeys(codes, (codec.decode, method)))
            if mode == "many":
                method = _singly(method)
                self.one.update(dict.fromkeys(codes, (codec.decode, method)))
            if mode != "group" and node.lossy and issubclass(kind, Notice):
                self.one.update(dict.fromkeys(codes, (bytes, _acked(node, codec.decode, method))))

    def watch(self, calls: int, look: Callable[[], None]) -> None:
        """Calls `look` before and after the first few calls of each handler."""
        for handlers in (self.one, self.many, self.group):
            watched = {
                each: _watched(handlers, each, calls, look) for each in set(handlers.values())
            }
            handlers.update({code: watched[each] for code, each in handlers.items()})

    def refuse(self, code: int) -> NoReturn:
        """Fails on a frame that the node has no handler for."""
        known = sorted({TYPE_NAMES[each >> TYPE_SHIFT] for each in self.one} - {"Ack"})
        raise RunError(
            f"{type(self.node).__name__} handles only {', '.join(known) or 'nothing'}: "
            f"add a method marked @on({TYPE_NAMES.get(code >> TYPE_SHIFT, '...')})"
        )


def _method_or_shortcut(node: Node, key: str) -> Callable[[Any, Any], None]:
    method: Callable[[Any, Any], None] = getattr(node, key)
    marked, make = getattr(method, "shortcut", (None, None))  # `functools.wraps` copies the mark
    return make(node, method) if make and keeps(node, key, marked) else method


def _watched(
    handlers: dict[int, Handler], handler: Handler, calls: int, look: Callable[[], None]
) -> Handler:
    """Stands in for a handler, and then puts it back, so that later frames cost nothing more."""
    decode, method = handler

    def handle(sender: Any, message: Any) -> None:
        nonlocal calls
        calls -= 1
        if not calls:
            handlers.update({code: handler for code in handlers if handlers[code][1] is handle})
        look()
        method(sender, message)
        look()

    return decode, handle


def _with_one_cause(node: Node, method: Callable[[Any, Any], None]) -> Callable[[Any, Any], None]:
    """Puts all the calls of one instant down to its first frame.

    How the frames fall into calls depends on the hosts, but the first call has the first frame.
    """
    instant = -1
    firsts: dict[int, int] = {}  # by receiver

    def handle(senders: Any, messages: Any) -> None:
        nonlocal instant
        kernel = node._kernel
        if kernel.now != instant:
            instant = kernel.now
            firsts.clear()
        kernel.cause = firsts.setdefault(node.address, kernel.cause)
        method(senders, messages)

    return handle


def _singly(method: Callable[[Any, Any], None]) -> Callable[[int, Any], None]:
    return lambda sender, message: method(np.array([sender]), [message])


def _acked(
    node: Node, decode: Callable[[bytes], Any], method: Callable[[int, Any], None]
) -> Callable[[int, bytes], None]:
    def handle(sender: int, payload: bytes) -> None:
        node.send(sender, Ack(zlib.crc32(payload)))
        method(sender, decode(payload))

    return handle
