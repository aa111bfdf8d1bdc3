"""Times as people write them: Unix time in any unit, or dates. A time with no zone is UTC."""

import datetime
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.tables.grid import Integers, Place, mask, quoted

TIME = pa.timestamp("ns")

_SECOND = 10**9
_LAST_SECOND = 9_200_000_000  # Nanoseconds in 64 bits end in the year 2262.
_PIVOT_YEAR = 69  # As in POSIX, 69 is 1969 and 68 is 2068.
_SPREADSHEET_DAY_2000 = 36_526
_SPREADSHEET_DAY_2050 = 54_789
_UNITS = {"seconds": 10**9, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}
_FILETIME_1970 = 116_444_736 * 10**9
_FILETIME_2100 = 157_469_184 * 10**9
_FILETIME_TICK = 100
_UNIX_2001 = 10**9
_ZONE_NAMES = {
    "WET": "+00",
    "WEST": "+01",
    "CET": "+01",
    "CEST": "+02",
    "EET": "+02",
    "EEST": "+03",
    "JST": "+09",
    "EST": "-05",
    "EDT": "-04",
    "CDT": "-05",
    "MST": "-07",
    "MDT": "-06",
    "PST": "-08",
    "PDT": "-07",
}
_UNIT_NAMES = {
    "milliseconds": "ms|msec|millis|milliseconds",
    "microseconds": "us|µs|usec|micros|microseconds",
    "nanoseconds": "ns|nsec|nanos|nanoseconds",
}
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_DAY = (
    r"\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}|\d{8}"
    r"|\d\d?(?:st|nd|rd|th|\.)?[-/ ][a-z]{3,9}\.?,?[-/ ]\d{2,4}"
    r"|[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}"
)
_DATE = (
    r"(?i)^\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<day>{_DAY})?(?:(?:^|[T:_]|,? +(?:at )?)"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?"
    "[ \u00a0\u202f]?"
    r"(?:(?P<half>[ap])\.?m\.?)? ?(?:Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?)?\]?$"
)
_COMPACT = r"^(19\d\d|20\d\d)([01]\d)([0-3]\d)T?([0-2]\d)([0-5]\d)([0-5]\d)(\D.*|)$"
_NO_TIME = "is not a time. Write Unix seconds, or a date such as 2024-03-31 14:05:00+02:00."
_TOO_FAR = "lies outside the years 1679 to 2261. Correct it, or leave the cell empty."


def looks_like_date(cell: str) -> bool:
    return 0 < len(cell) < 100 and bool(re.match(_DATE, cell)) and cell not in ("[", "]", "[]")


def is_day_and_clock(day: str, clock: str) -> bool:
    return (
        ":" not in day and ":" in clock and looks_like_date(f"{day} {clock}") and not day.isdigit()
    )


def is_zone(clock: str, zone: str) -> bool:
    """Whether `zone` is a time zone, which a separator has parted from the time before it."""
    is_offset = bool(re.fullmatch(r"[-+](0\d|1[0-4]):?(00|30|45)\]?", zone))
    ends_in_clock = bool(re.search(r"\d:\d\d([.,]\d+)?$", clock[-30:]))
    has_zone = bool(re.search(r":\d\d([.,]\d+)? ?[-+]\d", clock[-40:]))
    is_named = zone.removesuffix("]") in (*_ZONE_NAMES, "UTC", "GMT")
    return ends_in_clock and not has_zone and (is_offset or is_named)


def without_compact_dates(texts: pa.Array) -> pa.Array:
    """20240331140500 and 20240331T140500Z, written out so that they are not taken for numbers."""
    if re.match(_COMPACT, texts[0].as_py()):
        return pc.replace_substring_regex(texts, _COMPACT, r"\1-\2-\3 \4:\5:\6\7")
    return texts


def from_numbers(numbers: pa.Array, place: Place, warnings: list[str]) -> tuple[pa.Array, str]:
    """Finite integers or floats as times, and the unit that they were taken to be in."""
    values = numbers.to_numpy()
    size = np.abs(values.astype(np.float64))
    typical = float(np.quantile(size, 0.5, method="lower"))
    stated = [
        u for u, names in _UNIT_NAMES.items() if re.search(rf"(?i)[\W_]({names})\W*$", place.label)
    ]
    if not stated and _FILETIME_1970 <= typical < _FILETIME_2100:  # as nanoseconds, 1973 or 1974
        return _from_filetime(numbers, place), "Windows FILETIME"
    if place.label == "column 'msec'" and _UNIX_2001 < typical < _LAST_SECOND:
        stated = []  # nginx's name for seconds with three decimals
    fitting = [u for u, step in _UNITS.items() if typical * step < _LAST_SECOND * _SECOND]
    unit = (stated or fitting or ["nanoseconds"])[0]
    step = _UNITS[unit]
    place.refuse(
        numbers,
        size >= _LAST_SECOND * _SECOND / step,
        f"is too large for a time in {unit}. Use one unit throughout.",
    )
    if not stated and unit != "seconds":
        place.refuse(
            numbers,
            (size < typical / 500) & (size > 1e8),
            f"is too small for a Unix time in {unit}, like the others. Use one unit throughout.",
        )
    is_float = values.dtype.kind == "f"
    if is_float and _SPREADSHEET_DAY_2000 <= values.min() <= values.max() < _SPREADSHEET_DAY_2050:
        warnings.append(
            f"{place.path}: took {place.label} as {unit}, but its values may be a spreadsheet's "
            "day numbers for the years 2000 to 2049. If so, format them as dates and save again."
        )
    whole = np.floor(values) if is_float else values
    # Round off what a float cannot hold, so that 1700000000.123 s equals 1700000000123 ms.
    grain = 10 ** np.ceil(np.log10(np.maximum(np.spacing(size.max()) * step, 1)))
    fraction = np.rint((values - whole) * step / grain) * grain
    return pa.array(whole.astype(np.int64) * step + fraction.astype(np.int64), TIME), unit


def _from_filetime(numbers: pa.Array, place: Place) -> pa.Array:
    values = numbers.to_numpy()
    place.refuse(
        numbers,
        (values < _FILETIME_1970) | (values >= _FILETIME_2100),
        "is no Windows FILETIME, unlike the others. Use one unit throughout.",
    )
    return pa.array((values.astype(np.int64) - _FILETIME_1970) * _FILETIME_TICK, TIME)


def _with_zone_offsets(texts: pa.Array) -> pa.Array:
    if pc.match_substring_regex(texts, r" [A-Z]{2,3}T\]?$").true_count:
        for name, offset in _ZONE_NAMES.items():
            texts = pc.replace_substring(texts, f" {name}", f" {offset}")
    return texts


def from_dates(texts: pa.Array, place: Place) -> pa.Array:
    """Dates, with or without a clock time and a zone, as times."""
    ends = pc.min_max(texts).as_py()
    near = ends["min"] >= "1679" and ends["max"] < "2261"  # Arrow 18 wraps other years round
    for kind in (TIME, pa.timestamp("ns", "UTC")) if near else ():
        try:
            texts[:100].cast(kind)  # Arrow takes long to fail on a whole column.
            return texts.cast(kind).cast(TIME)
        except pa.ArrowInvalid:
            pass
    parts = pc.extract_regex(_with_zone_offsets(texts), _DATE)
    place.refuse(texts, mask(parts.is_null()), _NO_TIME)

    def number(name: str, width: int = 1) -> Integers:
        digits = pc.ascii_rpad(parts.field(name), width, "0")
        return np.asarray(digits.cast(pa.int64()).to_numpy(), dtype=np.int64)

    hour = number("hour")
    minute = number("minute")
    second = number("second")
    half = pc.ascii_lower(parts.field("half"))
    twelve = mask(pc.not_equal(half, ""))
    place.refuse(texts, (hour > np.where(twelve, 12, 24)) | (minute > 59) | (second > 60), _NO_TIME)
    hour = np.where(twelve, hour % 12 + 12 * mask(pc.equal(half, "p")), hour)
    ahead = np.where(mask(pc.equal(parts.field("sign"), "-")), -1, 1)
    minute = minute - ahead * (60 * number("hours") + number("minutes"))
    seconds = ((_days(parts.field("day"), texts, place) * 24 + hour) * 60 + minute) * 60 + second
    place.refuse(texts, np.abs(seconds) >= _LAST_SECOND, _TOO_FAR)
    return pa.array(seconds * _SECOND + number("fraction", 9), TIME)


def _days(days: pa.Array, texts: pa.Array, place: Place) -> Integers:
    """Days since 1970. Day and month come in one order throughout a column."""
    distinct = days.dictionary_encode()
    spellings = distinct.dictionary.to_pylist()
    index = distinct.indices.to_numpy()
    if spellings == [""]:
        return np.zeros(len(days), dtype=np.int64)
    ways = [np.array([_day(each, first) for each in spellings])[index] for first in (True, False)]
    ways.sort(key=lambda way: int(np.isnan(way).sum()))
    best, other = ways
    place.refuse(texts, np.isnan(best) & np.isnan(other), _NO_TIME)
    if np.isnan(best).any():
        at = int(np.isnan(other).argmax())
        place.refuse(
            texts,
            np.isnan(best),
            f"has day and month in another order than {quoted(texts[at])} on {place.row(at)}. "
            "Write dates as year-month-day.",
        )
    if not np.isnan(other).any():
        place.refuse(
            texts,
            best != other,
            "may have the day or the month first, and no other date shows which. "
            "Write dates as year-month-day, such as 2024-03-31.",
        )
    return np.asarray(best, dtype=np.int64)


def _day(text: str, day_first: bool) -> float:
    """Days since 1970, or NaN if `text` is no date in this order."""
    fields = re.findall(r"\d+", text)
    if word := re.search("[a-z]{3,}", text.lower()):
        months = [n for n, name in enumerate(_MONTHS, 1) if name.startswith(word[0])]
        day = fields[0]
        month = str(months[0] if months else 0)
        year = fields[1]
    elif len(fields) != 3:
        year = text[:4]
        month = text[4:6]
        day = text[6:]
    elif len(fields[0]) > 2:
        year, month, day = fields
    elif day_first or "." in text:  # No country puts the month first with dots.
        day, month, year = fields
    else:
        month, day, year = fields
    try:
        date = datetime.date(_full_year(year), int(month), int(day))
    except ValueError:
        return np.nan
    return (date - datetime.date(1970, 1, 1)).days


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) != 2:
        return year
    return year + (1900 if year >= _PIVOT_YEAR else 2000)
