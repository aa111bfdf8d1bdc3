"""How large a log may be. A log is never held in memory whole, so it may far exceed a table."""

from edgeemu.tables.io.limits import Limits

MAX_TRACE_BYTES = 256 * 2**30
MAX_TRACE_ROWS = 250_000_000


def log_limits() -> Limits:
    return Limits("a log", MAX_TRACE_BYTES, MAX_TRACE_ROWS)
