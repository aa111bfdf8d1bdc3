"""The rule that gives any length its padded length."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final, Literal, Protocol, assert_never

import numpy as np

from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scheme.sizes.padding.fitted import fitted_edges
from edgeemu.scheme.sizes.padding.optimal import least_entropy
from edgeemu.scheme.sizes.padding.replies import Replies

Padding = Literal["none", "padme", "power-of-two", "largest", "optimal", "block", "fitted"]

TLS_RECORD: Final = 16_384
"""The most bytes in a record of TLS 1.3."""
DEFAULT_MAX_PADDING: Final = 0.12
DEFAULT_BUDGET: Final = 0.1


@dataclass(frozen=True)
class PaddingChoice:
    """A padding and its parameters, named as a stage's keys are."""

    padding: Padding
    max_padding: float = DEFAULT_MAX_PADDING
    block: int = TLS_RECORD
    padding_budget: float = DEFAULT_BUDGET
    buckets: Sequence[int] | None = None


class PaddingKeys(Protocol):
    """A `PaddingChoice`, or the settings of a stage."""

    @property
    def padding(self) -> Padding: ...
    @property
    def max_padding(self) -> float: ...
    @property
    def block(self) -> int: ...
    @property
    def padding_budget(self) -> float: ...
    @property
    def buckets(self) -> Sequence[int] | None: ...


def _no_lengths() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class PaddingRule:
    """Maps a reply's length, header included, to its length on the wire.

    `block` works on TLS records, and so pads every reply. The others lengthen a body, and leave
    alone a reply that can have none.
    """

    padding: Padding = "none"
    edges: Ints = field(default_factory=_no_lengths)
    """The buckets' upper edges, rising. A length grows to the next edge, and beyond the last to
    a multiple of the last. `block` has one edge."""
    known: Ints = field(default_factory=_no_lengths)
    """For `optimal`: the lengths that it was fitted to, rising. It leaves any other alone."""

    def padded(self, lengths: Ints, bodiless: Bools | None = None) -> Ints:
        padded = self._padded_bodies(lengths)
        if bodiless is None or self.padding == "block":
            return padded
        return np.where(bodiless, lengths, padded)

    def one(self, length: int, bodiless: bool = False) -> int:
        """The same as `padded`, without the cost of arrays."""
        if bodiless and self.padding != "block":
            return length
        match self.padding:
            case "none":
                return length
            case "padme":
                exponent = max(length.bit_length() - 1, 0)
                return _next_multiple(length, 1 << (exponent - exponent.bit_length()))
            case "power-of-two":
                return _next_multiple(length, 1 << max(length - 1, 0).bit_length())
            case "optimal":
                place = int(self.known.searchsorted(length))
                is_known = place < len(self.known) and self.known.item(place) == length
                return self._edge_above(length) if is_known else length
            case "largest" | "block" | "fitted":
                return self._edge_above(length)
            case _:
                assert_never(self.padding)

    def _padded_bodies(self, lengths: Ints) -> Ints:
        match self.padding:
            case "none":
                return lengths.copy()
            case "padme":
                return _padme(lengths)
            case "power-of-two":
                return _round_up(lengths, _bit_length(np.maximum(lengths - 1, 0)))
            case "optimal":
                return np.where(np.isin(lengths, self.known), self._edges_above(lengths), lengths)
            case "largest" | "block" | "fitted":
                return self._edges_above(lengths)
            case _:
                assert_never(self.padding)

    def _edge_above(self, length: int) -> int:
        last = self.edges.item(-1) if len(self.edges) else 0
        if not last:
            return length
        if length > last:
            return _next_multiple(length, last)
        return self.edges.item(self.edges.searchsorted(length))

    def _edges_above(self, lengths: Ints) -> Ints:
        last = self.edges.item(-1) if len(self.edges) else 0
        if not last:
            return lengths.copy()
        within = self.edges[np.searchsorted(self.edges, np.minimum(lengths, last))]
        return np.where(lengths > last, lengths + -lengths % last, within)


def fit_rule(keys: PaddingKeys, replies: Replies) -> PaddingRule:
    """The rule that these keys ask for. Only some paddings look at the replies."""
    padding = keys.padding
    bodies = replies.with_bodies()
    match padding:
        case "none" | "padme" | "power-of-two":
            return PaddingRule(padding)
        case "block":
            return PaddingRule(padding, np.array([keys.block]))
        case "largest":
            return PaddingRule(padding, np.array([bodies.lengths.max(initial=0)]))
        case "optimal":
            padded = least_entropy(bodies.lengths, bodies.weights, keys.max_padding)
            requested = bodies.weights > 0
            known = np.unique(bodies.lengths[requested])
            return PaddingRule(padding, np.unique(padded[requested]), known)
        case "fitted" if keys.buckets:
            return PaddingRule(padding, np.unique(keys.buckets))
        case "fitted":
            allowance = keys.padding_budget * replies.total_bytes
            return PaddingRule(padding, fitted_edges(bodies, allowance))
        case _:
            assert_never(padding)


def pad(padding: Padding, sizes: Ints, popularity: Floats, max_padding: float) -> Ints:
    """Each file's padded size, where files have one length each."""
    replies = Replies.of_files(sizes, popularity)
    return fit_rule(PaddingChoice(padding, max_padding), replies).padded(sizes)


def _next_multiple(length: int, step: int) -> int:
    return length + -length % step


def _bit_length(values: Ints) -> Ints:
    # Unlike a logarithm, a float's exponent is exact for every whole number below 2**53.
    exponents: Ints = np.frexp(values)[1].astype(np.int64)
    return exponents


def _round_up(sizes: Ints, zero_bits: Ints) -> Ints:
    mask = (1 << zero_bits) - 1
    return (sizes + mask) & ~mask


def _padme(sizes: Ints) -> Ints:
    """Rounds up to a float whose mantissa is no longer than its exponent, which adds under 12%.

    Nikitin et al., "Reducing metadata leakage from encrypted files and communication with PURBs".
    """
    exponent = np.maximum(_bit_length(sizes) - 1, 0)
    return _round_up(sizes, exponent - _bit_length(exponent))
