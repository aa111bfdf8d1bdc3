"""With logged lengths: the length of each reply, and how often each file has each length."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scenario.catalog.model import LoggedReplies
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.tables import CatalogSettings
from edgeemu.scenario.workload.read import RawTrace


def check_logged_lengths(settings: CatalogSettings, trace: RawTrace | None, inputs: Inputs) -> None:
    """Refuses logged lengths where no log gives any."""
    if settings.lengths != "logged":
        return
    otherwise = 'or set catalog.lengths = "real" or "equal".'
    if trace is None:
        raise InputError(
            'catalog.lengths is "logged", but there is no log. Name one with workload.from, '
            + otherwise
        )
    if trace.sent is None:
        doubts = "".join(f" {doubt}" for doubt in inputs.unclear_units)
        raise InputError(
            f'catalog.lengths is "logged", but workload.from gives no sizes.{doubts} Name their '
            f"column with workload.columns.size, {otherwise}"
        )


def logged_lengths(sent: Floats, files: Ints, usual: Ints) -> Ints:
    """Whole bytes. A reply whose length the log does not know has its file's `usual` size."""
    unknown = np.isnan(sent)
    lengths = np.rint(np.where(unknown, 0, sent)).astype(np.int64)
    lengths[unknown] = usual[files[unknown]]
    return lengths


def count_replies(
    trace: RawTrace, ids: Sequence[str], usual: Ints, inputs: Inputs
) -> LoggedReplies:
    """The log's replies for the catalog's files, which have these `ids` and `usual` sizes."""
    assert trace.sent is not None and trace.bodiless is not None
    numbers = {each: number for number, each in enumerate(ids)}
    files = np.array([numbers.get(each, -1) for each in trace.file_ids])[trace.files]
    listed = files >= 0
    sent = trace.sent[listed]
    files = files[listed]
    longest = float(np.fmax.reduce(sent, initial=0))
    limits.FILE_SIZE.check(longest, "workload.from", "Correct the size, or its column's unit.")
    if unknown := int(np.isnan(sent).sum()):
        inputs.warnings.append(
            f"workload.from: {unknown:,} of {len(sent):,} requests have no length, so each gets "
            "its file's usual size."
        )
    return tally(files, logged_lengths(sent, files, usual), trace.bodiless[listed])


def tally(files: Ints, lengths: Ints, bodiless: Bools) -> LoggedReplies:
    """Counts the distinct replies, and sorts them by file and length."""
    keys = ["file", "length", "bodiless"]
    rows = pa.table([files, lengths, bodiless], keys)
    counted = rows.group_by(keys, use_threads=False).aggregate([([], "count_all")])
    counted = counted.sort_by([(key, "ascending") for key in keys])
    files, lengths, bodiless = (counted[key].to_numpy() for key in keys)
    counts = counted["count_all"].to_numpy().astype(np.float64)
    return LoggedReplies(files, lengths, bodiless, counts)
