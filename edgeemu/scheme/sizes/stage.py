"""The base of stages that carry each file at its real length, and pad it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Final, TypeVar

import numpy as np

from edgeemu.engine import Node
from edgeemu.errors import InputError
from edgeemu.maths import Ints
from edgeemu.scenario.catalog.replies import tally
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.settings import Amount, Count, Settings, Size
from edgeemu.scenario.schema.tables import ServingSettings
from edgeemu.scheme.metrics import Mean, Outcome
from edgeemu.scheme.serving.origin import Provider, Station
from edgeemu.scheme.serving.stage import ServingMeter, ServingStage
from edgeemu.scheme.serving.users import HomeUsers, LoggedLengths, Reply, Requested
from edgeemu.scheme.sizes.lengths import Lengths, ReplyLengths, frame_length
from edgeemu.scheme.sizes.padding import Padding, Replies, fit_rule, overhead
from edgeemu.scheme.sizes.padding.rule import DEFAULT_BUDGET, DEFAULT_MAX_PADDING, TLS_RECORD
from edgeemu.scheme.sizes.padding_plot import padding_picture
from edgeemu.scheme.stage import Meter, left_before
from edgeemu.scheme.stage_outputs import Estimate
from edgeemu.trace.batch import Batch

REPLY_HEADER: Final = frame_length(Reply(0, b""))
USER_LINKS: Final = ("access", "macro")
"""The classes of link on which replies can have logged lengths. Caches fetch whole files."""
_SECONDS_PER_YEAR: Final = 31_557_600


class SizedSettings(ServingSettings, frozen=True):
    """Keys of every stage that carries real lengths."""

    padding: Padding = "none"
    """How files are lengthened on the wire, to hide their sizes. Caches hold them unpadded."""
    max_padding: Amount = DEFAULT_MAX_PADDING
    """For `optimal`: no file grows by more than this share of its size."""
    block: Size = TLS_RECORD
    """For `block`: each reply, header included, grows to a multiple of this."""
    padding_budget: Amount = DEFAULT_BUDGET
    """For `fitted`: the most extra bytes on average, as a share of the unpadded bytes."""
    buckets: list[Count] | None = None
    """For `fitted`: the buckets' upper edges in bytes, to use in place of fitting them."""


S = TypeVar("S", bound=SizedSettings)


class SizedStage(ServingStage[S]):
    """A serving stage that carries real lengths where the catalog has them.

    Its nodes send each file with `omitted=lengths.omitted(file, data)`. If it
    `takes_logged_lengths`, they answer a `SizedRequest` with `lengths.cut(request, data)`.
    """

    equal_files = False
    default_settings: ClassVar[type[Settings]] = SizedSettings

    @cached_property
    def lengths(self) -> Lengths:
        """Each file's size, and its padded size."""
        catalog = self.catalog
        if catalog.lengths is None:
            return Lengths.equal(catalog.files, catalog.payload)
        rule = fit_rule(self.settings, self.fitted_to)
        padded = rule.padded(catalog.lengths + catalog.header)
        return Lengths(catalog.lengths, padded, rule.padding != "none", catalog.header, rule)

    @property
    def fitted_to(self) -> Replies:
        catalog = self.catalog
        sizes = catalog.lengths
        assert sizes is not None
        logged = catalog.replies
        if logged is None:
            return Replies.of_files(sizes + catalog.header, catalog.popularity)
        # Caches fetch every file whole, even one that no user gets so. Hence the rows of weight 0.
        return Replies(
            np.concatenate([logged.files, np.arange(catalog.files)]),
            np.concatenate([logged.lengths, sizes]) + catalog.header,
            np.concatenate([logged.counts, np.zeros(catalog.files)]),
            np.concatenate([logged.bodiless, np.zeros(catalog.files, np.bool_)]),
        )

    def replies_to(self, numbers: Ints, files: Ints) -> Replies:
        """For meters and scorers: the unpadded reply to each of these requests for `files`."""
        trace = self.requests.trace
        weights = np.ones(len(files))
        if trace is None or trace.lengths is None or trace.bodiless is None:
            return Replies(files, self.lengths.sizes[files] + self.lengths.header, weights)
        places = numbers - self.requests.first
        lengths = trace.lengths[places] + self.lengths.header
        return Replies(files, lengths, weights, trace.bodiless[places])

    @cached_property
    def expected_replies(self) -> Replies:
        """For meters and scorers: the unpadded replies after the warm-up, with their shares."""
        requests = self.requests
        trace = requests.trace
        header = self.lengths.header
        if trace is None or trace.lengths is None or trace.bodiless is None:
            return Replies.of_files(self.lengths.sizes + header, requests.frequencies())
        counted = slice(requests.warmup, requests.count)
        logged = tally(trace.files[counted], trace.lengths[counted], trace.bodiless[counted])
        shares = logged.counts / logged.counts.sum()
        return Replies(logged.files, logged.lengths + header, shares, logged.bodiless)

    @cached_property
    def logged_lengths(self) -> LoggedLengths | None:
        return LoggedLengths.of(self.catalog)

    @cached_property
    def reply_hashes(self) -> list[bytes]:
        return self.catalog.head_hashes

    def check_sizes(self, inputs: Inputs) -> None:
        super().check_sizes(inputs)
        self._check_buckets(inputs)
        if self.catalog.lengths is None:
            if self.settings.padding != "none":
                inputs.warnings.append(
                    f"{self.name}.padding has no effect, as all files have one length. "
                    'Set catalog.lengths = "real".'
                )
            return
        longest = max(self.lengths.padded.max(), self.lengths.rule.one(self.catalog.longest))
        sent = self.requests.count * float(longest) + self.lengths.sizes.sum()
        slowest = min(self.scenario.links[link].rate for link in self.links)
        years = 8 * float(sent) / slowest / _SECONDS_PER_YEAR
        limits.VIRTUAL_YEARS.check(years, "links", "Files this large need higher rates.")

    def _check_buckets(self, inputs: Inputs) -> None:
        buckets = self.settings.buckets
        if buckets is None:
            return
        key = f"{self.name}.buckets"
        if self.settings.padding != "fitted":
            inputs.warnings.append(f'{key} is ignored. Set {self.name}.padding = "fitted".')
        elif not any(buckets):
            raise InputError.about(
                key, "no edge is above 0. Give some, such as [4096, 65536], or leave the key out."
            )

    def provider(self) -> Node | None:
        return Provider(self.catalog, self.lengths, estimated=left_before(self, Estimate))

    def base_station(self) -> Node | None:
        return Station(self.catalog.files, self.catalog.payload, self.lengths)

    def meter(self) -> Meter:
        return SizedMeter(self)

    def reply_lengths(self, link: str, published: Mapping[str, Any]) -> ReplyLengths | None:
        """What `fingerprint` may expect on a class of link, or None if no reply crosses it.

        By default a reply is one frame that stands for the whole padded file. Where the table
        is not `exact`, the attack improves on it by emulating the stage itself.
        """
        exact = link == self.user_link and isinstance(self.users(range(1)), HomeUsers)
        if self.catalog.replies is not None and link in USER_LINKS:
            replies = self.expected_replies
            padded = self.lengths.rule.padded(replies.lengths, replies.bodiless)
            return ReplyLengths(replies.files, REPLY_HEADER + padded, replies.weights, exact=exact)
        files = np.arange(self.catalog.files)
        lengths = REPLY_HEADER + self.lengths.padded
        return ReplyLengths(files, lengths, self.requests.frequencies(), exact=exact)


class RequestedFiles:
    """The file behind each request so far, from the ground truth."""

    def __init__(self, stage: ServingStage[Any]) -> None:
        self._first = stage.requests.first
        self._files = np.zeros(stage.requests.count, np.int32)  # untouched pages are free

    def feed(self, batch: Batch) -> None:
        requested = batch.facts(Requested)
        self._files[requested["request"] - self._first] = requested["file"]

    def of(self, requests: Ints) -> Ints:
        return self._files[requests - self._first].astype(np.int64)


class SizedMeter(ServingMeter):
    """With real lengths, also measures `padding_overhead` on the replies that go to users."""

    stage: SizedStage[Any]
    """The stage that it measures."""

    def __init__(self, stage: SizedStage[Any]) -> None:
        super().__init__(stage)
        self._requested = RequestedFiles(stage)
        self._overhead = Mean(0)

    def feed(self, batch: Batch) -> None:
        super().feed(batch)
        stage = self.stage
        if stage.catalog.lengths is None:
            return
        self._requested.feed(batch)
        frames = batch.frames
        replies = frames.of(Reply) & (frames.on("access") | frames.on("macro"))
        replies &= stage.counted(frames.request)
        requests = frames.request[replies]
        sizes = stage.replies_to(requests, self._requested.of(requests)).lengths
        padding = frames.length[replies] - REPLY_HEADER - sizes
        self._overhead.add(padding, stage.units(requests), sizes)

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        served = super().finish(published)
        catalog = self.stage.catalog
        if catalog.lengths is None:
            return served
        rule = self.stage.lengths.rule
        replies = self.stage.expected_replies
        padded = rule.padded(replies.lengths, replies.bodiless)
        predicted: float | None = overhead(replies.lengths, padded, replies.weights)
        notes = []
        if why := self.stage.requests.dependence:
            predicted = None
            notes.append(f"padding_overhead has no prediction, since {why}.")
        metrics = served.metrics | {"padding_overhead": self._overhead.metric(predicted)}
        picture = padding_picture(replies, rule)
        return Outcome(metrics, pictures=[picture], notes=notes)
