"""Published traces that have commas between their cells and no header."""

from edgeemu.logs.columns import dialects
from edgeemu.logs.columns.dialects import Dialect
from edgeemu.logs.formats.patterns import LineFormat

TWITTER = LineFormat(
    # A key may hold commas, and is never quoted.
    r"^(?P<timestamp>\d+),(?P<key>.+),(?P<key_size>\d+),(?P<value_size>\d+),(?P<client_id>[^,]+),"
    r"(?P<operation>gets?|set|add|replace|cas|append|prepend|delete|incr|decr),(?P<ttl>-?\d+) *$",
    Dialect(
        "a Twitter cache trace",
        time="timestamp",
        user="client_id",
        key=("key",),
        method="operation",
        size="value_size",
    ),
)
MSR = LineFormat(
    r"^(?P<timestamp>\d{18}),(?P<hostname>[^,]+),(?P<disk_number>\d+),(?P<type>Read|Write),"
    r"(?P<offset>\d+),(?P<size>\d+),(?P<response_time>\d+) *$",
    dialects.MSR,
)
SPC = LineFormat(
    r"^(?P<volume>\d+),(?P<block>\d+),(?P<size>\d+),(?P<opcode>[RWrw]),(?P<timestamp>\d+\.\d+)"
    r"(?:,.*)? *$",
    Dialect(
        "an SPC trace", time="timestamp", key=("volume", "block"), method="opcode", size="size"
    ),
)
