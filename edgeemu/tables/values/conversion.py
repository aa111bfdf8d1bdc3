"""One column's cells as text, numbers or times, checked."""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.errors import InputError
from edgeemu.tables.columns.column import Column
from edgeemu.tables.grid import Grid, Mask, Place, is_text, mask, quoted
from edgeemu.tables.masking import masked_user
from edgeemu.tables.values import times
from edgeemu.tables.values.ids import text_type
from edgeemu.tables.values.numbers import MISSING, plain_numbers, readings


def present(cells: pa.Array, column: Column) -> Mask:
    """Which cells hold a value. `NA` is no number, but it is an id."""
    found = mask(cells.is_valid())
    if is_text(cells):
        if column.kind == "text":
            return found & mask(pc.not_equal(cells, ""))
        found &= ~mask(pc.is_in(pc.ascii_lower(cells), pa.array(MISSING)))
        if column.unknown is not None:
            found &= ~mask(pc.match_substring_regex(cells, rf"^{column.unknown}([.,]0{{1,2}})?$"))
    elif column.unknown is not None and _is_signed(cells.type):
        found &= ~mask(pc.equal(cells, column.unknown))
    return found


def _is_signed(kind: pa.DataType) -> bool:
    return bool(pa.types.is_signed_integer(kind) or pa.types.is_floating(kind))


def convert(
    cells: pa.Array, column: Column, place: Place, grid: Grid, warnings: list[str]
) -> tuple[pa.Array, str]:
    """`cells`, none of them empty, in the type of `column`; and a word on how they were read."""
    try:
        if column.kind == "text":
            return _ids(cells, column, place, grid, warnings), ""
        if column.kind == "number":
            return _in_range(_numbers(cells, column, place, grid, warnings), column, place), ""
        return _times(cells, column, place, grid, warnings)
    except pa.ArrowException:
        raise InputError(
            f"{place.path}: {place.label} has type {cells.type}, and its values cannot be read "
            f"as {column.name}. Choose another column, or convert it."
        ) from None


def _ids(
    cells: pa.Array, column: Column, place: Place, grid: Grid, warnings: list[str]
) -> pa.Array:
    # pandas turns whole numbers into floats as soon as one is missing.
    if pa.types.is_floating(cells.type):
        values = cells.to_numpy()
        if (np.abs(values) < 2.0**63).all() and (values == np.floor(values)).all():
            cells = pa.array(values.astype(np.int64))
    ids = cells.cast(text_type(cells) if is_text(cells) else pa.string())

    def example(at: int) -> str:
        return quoted(masked_user(str(ids[at])) if column.name == "user" else ids[at])

    if grid.guessed_code_page and (accented := ~mask(pc.string_is_ascii(ids))).any():
        at = int(accented.argmax())
        warnings.append(
            f"{place.path}, {place.row(at)}: the file is not UTF-8, so it was read as "
            f"Windows-1252, which gives {example(at)}. If that is wrong, save it as UTF-8."
        )
    if grid.separator and pc.ends_with(ids, ".0").false_count == 0:
        warnings.append(
            f"{place.path}: every id in {place.label} ends in .0, such as {example(0)}. "
            "Ids are text, so 7.0 will not match 7 elsewhere. If it should, save whole numbers."
        )
    return ids


def _numbers(
    cells: pa.Array, column: Column, place: Place, grid: Grid, warnings: list[str]
) -> pa.Array:
    """Finite numbers: 64-bit integers where all are whole, since a float rounds nanoseconds."""
    if is_text(cells):
        if pc.ends_with(cells, "%").false_count == 0:
            percent = plain_numbers(pc.utf8_rtrim(cells, "% \u00a0"), 100, place, grid, warnings)
            cells = pc.divide(percent.cast(pa.float64()), 100)
        else:
            cells = plain_numbers(cells, max(column.high, -column.low), place, grid, warnings)
    if is_text(cells):
        whole = pc.and_(pc.ascii_is_decimal(cells), pc.less(pc.binary_length(cells), 20))
        if whole.false_count == 0:
            cells = cells.cast(pa.uint64())
    if pa.types.is_integer(cells.type):
        return cells
    numbers = cells.cast(pa.float64(), safe=False)
    place.refuse(
        cells,
        ~np.isfinite(numbers.to_numpy()),
        "is not a finite number. Correct it, or leave the cell empty.",
    )
    return numbers


def _in_range(numbers: pa.Array, column: Column, place: Place) -> pa.Array:
    numbers = numbers.cast(pa.float64(), safe=False)
    values = numbers.to_numpy()
    low = column.low
    high = column.high
    allowed = f"from {low:g} to {high:g}"
    if math.isinf(low) or math.isinf(high):
        allowed = f"at least {low:g}" if math.isinf(high) else f"at most {high:g}"
    fix = "Correct it, or check that this is the right column."
    if column.name in ("lat", "lon"):
        fix = "Write decimal degrees, and check that latitude and longitude are not swapped."
    place.refuse(
        numbers,
        (values < low) | (values > high),
        f"is out of range: {column.name} must be {allowed}. {fix}",
    )
    return numbers


def _times(
    cells: pa.Array, column: Column, place: Place, grid: Grid, warnings: list[str]
) -> tuple[pa.Array, str]:
    if pa.types.is_duration(cells.type):
        return cells.cast(pa.duration("ns")).cast(pa.int64()).cast(times.TIME), ""
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return cells.cast(times.TIME), ""
    if pa.types.is_time(cells.type):
        cells = cells.cast(pa.string())
    if is_text(cells):
        cells = times.without_compact_dates(cells)
        sample = cells[:100].to_pylist()
        if sum(bool(readings(each)) for each in sample) <= len(sample) / 2:
            return times.from_dates(cells, place), "dates"
    return times.from_numbers(_numbers(cells, column, place, grid, warnings), place, warnings)
