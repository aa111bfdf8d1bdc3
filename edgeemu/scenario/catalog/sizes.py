"""Each file's size: from a folder, a catalog or a log, in that order, or else drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
import pyarrow as pa
import scipy

from edgeemu.engine import Dice
from edgeemu.engine.rng import derive
from edgeemu.errors import InputError
from edgeemu.logs.sizes import USE_LOGGED
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.inputs import Inputs, size_header
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.tables import CatalogSettings, LogNormal
from edgeemu.tables.columns.column import folded
from edgeemu.tables.columns.sizes import is_size
from edgeemu.tables.masking import masked_url
from edgeemu.tables.values.ids import first_rows
from edgeemu.tables.values.size_units import BYTES_IN, stated_unit

_TABLES: Final = ("catalog.from", "workload.from")
_NOTABLE_CHANGES: Final = 0.05


@dataclass(frozen=True)
class SizeColumn:
    """A table's sizes, in its own unit. A blank is NaN."""

    key: str
    header: str
    ids: list[str]
    files: Ints
    """Each row's place in `ids`."""
    values: Floats
    may_change: bool = False
    """Whether each row's own size is sent, so that a change is nothing to warn of."""

    @classmethod
    def of(cls, key: str, table: pa.Table, ids: list[str], files: Ints) -> "SizeColumn | None":
        """The table's size column, if it has one."""
        if "size" not in table.column_names:
            return None
        return cls(key, size_header(table), ids, files, table["size"].to_numpy())

    @property
    def unit(self) -> int:
        """The bytes in one of its units."""
        return BYTES_IN[stated_unit(self.header) or "B"]

    def firsts(self) -> Floats:
        """The first size of each of `ids` that is not blank, or NaN; and a NaN for other files."""
        known = ~np.isnan(self.values)
        files = self.files if known.all() else self.files[known]
        values = self.values if known.all() else self.values[known]
        first = np.full(len(self.ids) + 1, np.nan)
        rows = first_rows(files)
        first[files[rows]] = values[rows]
        return first

    def places(self, ids: Sequence[str]) -> Ints:
        """Each file's place in `self.ids`. A file that the table lacks gets `len(self.ids)`."""
        known = {each: place for place, each in enumerate(self.ids)}
        return np.array([known.get(each, len(known)) for each in ids], np.int64)


@dataclass(frozen=True)
class Sizes:
    """What `Catalog` holds as `sizes`, `lengths` and `size_unit`."""

    nominal: Floats
    lengths: Ints | None = None
    unit: int = 1


def read_sizes(
    settings: CatalogSettings,
    seed: int,
    ids: Sequence[str] | None,
    files: int,
    listed: SizeColumn | None,
    traced: SizeColumn | None,
    inputs: Inputs,
) -> Sizes:
    """The sizes of the catalog's files, given the size columns of its table and of the log."""
    real = settings.lengths != "equal"
    _check_sources(settings, inputs)
    if settings.sizes is not None:
        drawn = draw_sizes(settings.sizes, seed, files)
        _check_largest(drawn, 1, ids or range(files), "catalog.sizes", "Lower median or sigma.")
        return Sizes(drawn, drawn.astype(np.int64) if real else None)
    if real:
        return _real_sizes(ids or [], listed, traced, inputs)
    if ids is None:
        return Sizes(np.ones(files))
    if settings.source is not None:
        traced = None  # beside a catalog's table, the log's sizes price nothing
    return Sizes(_nominal_sizes(ids, listed, traced, inputs))


def draw_sizes(law: LogNormal, seed: int, files: int) -> Floats:
    """Whole bytes, at least 1. A file's size does not depend on how many others there are."""
    uniforms = Dice(derive(seed, "sizes")).uniforms(np.arange(files))
    normals = scipy.special.ndtri(np.maximum(uniforms, np.finfo(float).tiny))
    sizes: Floats = np.maximum(np.rint(law.median * np.exp(law.sigma * normals)), 1)
    return sizes


def _check_sources(settings: CatalogSettings, inputs: Inputs) -> None:
    """Refuses to draw sizes that an input gives, and warns of sizes that the wire will not show."""
    sources = _keys_with_sizes(inputs)
    if settings.sizes is not None:
        if sources:
            raise InputError(
                f"catalog.sizes draws sizes, but {sources[0]} gives them too. "
                "Remove catalog.sizes, or the sizes from the input."
            )
        sources = ["catalog.sizes"]
    if sources and settings.lengths == "equal":
        inputs.warnings.append(
            f"{sources[0]} gives the files' sizes, but on the wire all files have one length, "
            'which hides what sizes give away. Set catalog.lengths = "real" to use them.'
        )


def _keys_with_sizes(inputs: Inputs) -> list[str]:
    """With equal lengths a column such as `size_kb` is not read, so the header is asked too."""
    keys = ["catalog.folder"] if inputs.folder else []
    for key in _TABLES:
        if (table := inputs.tables.get(key)) is None:
            continue
        read = "size" in table.column_names and stated_unit(size_header(table)) is not None
        if read or any(map(is_size, inputs.unread.get(key, []))):
            keys.append(key)
    return keys


def _nominal_sizes(
    ids: Sequence[str], listed: SizeColumn | None, traced: SizeColumn | None, inputs: Inputs
) -> Floats:
    """Sizes that only price and pack files of equal length."""
    if listed is not None:
        sizes = _blanks_filled(listed, inputs)[first_rows(listed.files)]
        return sizes[listed.places(ids)]
    if inputs.folder is not None:
        return np.array([inputs.folder.sizes[each] for each in ids], float)
    if traced is not None:  # an object can change size, and the largest is what a cache must fit
        largest = np.zeros(len(traced.ids))
        np.maximum.at(largest, traced.files, _blanks_filled(traced, inputs))
        return largest[traced.places(ids)]
    return np.ones(len(ids))


def _blanks_filled(column: SizeColumn, inputs: Inputs) -> Floats:
    blank = np.isnan(column.values)
    if not blank.any():
        return column.values
    inputs.warnings.append(f"{inputs.blank_sizes[column.key]}. They get the median.")
    return np.where(blank, np.median(column.values[~blank]), column.values)


def _real_sizes(
    ids: Sequence[str], listed: SizeColumn | None, traced: SizeColumn | None, inputs: Inputs
) -> Sizes:
    """Sizes that are the files' lengths on the wire too."""
    columns = [column for column in (listed, traced) if column is not None]
    if inputs.folder is not None:
        for column in columns:
            inputs.notes.append(f"sizes are those of catalog.folder, and not of {column.key}.")
        unit = 1 if listed is None else listed.unit
        sizes = np.array([inputs.folder.sizes[each] for each in ids], float)
        _check_largest(sizes, 1, ids, "catalog.folder", "Leave it out.")
        return Sizes(sizes / unit, sizes.astype(np.int64), unit)
    if not columns:
        raise _no_sizes(inputs)
    sizes = _merged(columns, ids, inputs)
    if np.isnan(sizes).all():
        raise _no_sizes(inputs)
    _give_median_to_blanks(sizes, columns[0], ids, inputs)
    unit = columns[0].unit
    return Sizes(sizes, np.rint(sizes * unit).astype(np.int64), unit)


def _merged(columns: Sequence[SizeColumn], ids: Sequence[str], inputs: Inputs) -> Floats:
    """Each file's size from the first column that has one, or NaN, in the first column's unit."""
    unit = columns[0].unit
    sizes = np.full(len(ids), np.nan)
    for column in columns:
        lacking = np.flatnonzero(np.isnan(sizes))
        if not len(lacking):
            inputs.notes.append(f"sizes are those of {columns[0].key}, and not of {column.key}.")
            break
        named = [ids[file] for file in lacking.tolist()]
        first = _first_known(column, named, inputs)
        fix = f"Correct it, or the unit in the header of {column.key}."
        _check_largest(np.nan_to_num(first), column.unit, named, column.key, fix)
        sizes[lacking] = first * (column.unit / unit)
    return sizes


def _give_median_to_blanks(
    sizes: Floats, column: SizeColumn, ids: Sequence[str], inputs: Inputs
) -> None:
    blank = np.isnan(sizes)
    if not blank.any():
        return
    median = np.median(sizes[~blank])
    sizes[blank] = median
    inputs.warnings.append(
        f"{column.key}: {blank.sum():,} of {len(ids):,} files have no size, such as "
        f"{masked_url(ids[int(blank.argmax())])!r}. They get the median, "
        f"{median * column.unit:,.0f} B."
    )


def _first_known(column: SizeColumn, ids: Sequence[str], inputs: Inputs) -> Floats:
    """Each of these files' first size that is not blank, or else NaN."""
    first = column.firsts()
    differs = ~np.isnan(column.values) & (column.values != first[column.files])
    changes = np.zeros(len(first), bool)
    changes[column.files[differs]] = True
    places = column.places(ids)
    if not column.may_change and (changed := changes[places]).any():
        warning = (
            f"{column.key}: {changed.sum():,} of {len(ids):,} files change size, such as "
            f"{masked_url(ids[int(changed.argmax())])!r}. Each keeps its first."
        )
        if differs.mean() > _NOTABLE_CHANGES:
            warning += (
                f" That changes {differs.mean():.0%} of the rows, so sizes may give away far more "
                "or less here than they really did."
            )
        if column.key == "workload.from":
            warning += f" {USE_LOGGED}"
        inputs.warnings.append(warning)
    doubtful = folded(column.header) == "length" or (column.values % 1 > 0).any()
    if doubtful and not stated_unit(column.header):
        inputs.warnings.append(
            f"{column.key}: the column {column.header or 'size'!r} states no unit, so it is taken "
            "as whole bytes. If it is not, give it a header such as 'size (MB)'."
        )
    return first[places]


def _check_largest(sizes: Floats, unit: int, ids: Sequence[object], key: str, fix: str) -> None:
    largest = float(sizes.max()) * unit
    if largest > limits.FILE_SIZE.most:
        raise InputError(
            f"{key}, file {masked_url(str(ids[int(sizes.argmax())]))!r}: {largest:.4g} "
            f"{limits.FILE_SIZE.what} is past the limit of {limits.FILE_SIZE.most:,}. {fix}"
        )


def _no_sizes(inputs: Inputs) -> InputError:
    doubts = "".join(f" {doubt}" for doubt in inputs.unclear_units)
    tables = [key.removesuffix(".from") for key in _TABLES if key in inputs.tables]
    column = f"Name the column with {tables[0]}.columns.size" if tables else "Give catalog.from"
    return InputError(
        f'catalog.lengths is "real", but no input gives the files\' sizes.{doubts} {column}, '
        'draw them with catalog.sizes = { median = "20 kB", sigma = 1.5 }, or set '
        'catalog.lengths = "equal".'
    )
