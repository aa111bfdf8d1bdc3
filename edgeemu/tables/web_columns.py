"""What the values of a log show about its columns, where people name them as they like."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from edgeemu.tables.columns import joins
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.names import folded
from edgeemu.tables.columns.samples import (
    REQUEST_LINE,
    FirstValues,
    is_address,
    is_mostly_blank,
    mostly,
)
from edgeemu.tables.dialects import find_field
from edgeemu.tables.grid import quoted
from edgeemu.tables.values.times import is_day_and_clock

_URL = r"/|https?://"
_CLOCK = r"\d\d?:\d\d"
_COMPACT_DAY = r"(19|20)\d\d[01]\d[0-3]\d$"
_REQUESTS = "request request_line req resource"
_WEAK_FILES = ("id", "uri", "path", "requestpath")
"""An `id` may be the request's, a `uri` the rewritten one, and a `path` that of the log."""
_URL_ENDINGS = ("url", "uri", "path", *map(folded, _REQUESTS.split()))
# Log shippers add a `host` of their own, which is the machine.
_HOSTS = "http_host request_host authority vhost domain host server_name"
_QUERIES = "args query_string request_query uri_query url_query query_params query"
_FORWARDED = r"(?i)forwarded.?for|xff|real.?ip|connecting.?ip|true.?client.?ip"
_DURATION_NAMES = ("requesttime", "time", "seconds", "timems", "timeus")
_FALLING_SHARE = 0.3
_ENOUGH_ROWS = 10


def doubt(column: str, header: str, values: FirstValues, at: int) -> str | None:
    """Why the column at this position may not be what its header suggests."""
    if column == "user" and is_mostly_blank(values(at)):
        return "is mostly blank"
    if column == "status" and not mostly(r"(\w+/)?[0-5](\d\d\b|\.\d+[eE]|$)", values(at)):
        return "holds no HTTP statuses"
    if column == "time" and folded(header) in _DURATION_NAMES and _are_durations(values(at)):
        return "holds small numbers in no order, as durations are"
    return None


def _are_durations(cells: list[str]) -> bool:
    if len(cells) < _ENOUGH_ROWS or not all(
        re.fullmatch(r"[0-9]{1,5}(\.[0-9]+)?", c) for c in cells
    ):
        return False
    steps = [float(after) - float(before) for before, after in pairwise(cells)]
    return sum(step < 0 for step in steps) > _FALLING_SHARE * sum(step != 0 for step in steps)


@dataclass(frozen=True)
class WebColumns:
    """Completes the columns that were `found`. What a method returns is its warnings."""

    names: list[str]
    values: FirstValues
    found: dict[str, Join]
    chosen: Collection[str]
    key: str

    def place_user(self) -> list[str]:
        """Old web logs call the client `host`. A client's port is no part of the user."""
        if "user" in self.chosen:
            return []
        warnings = []
        host = self._unused("host")
        user = self.found.get("user")
        if host is not None and (
            user is None
            or (is_mostly_blank(self.values(user.positions[0])) and self._addresses(host))
        ):
            user = self.found["user"] = Join((host,))
            warnings.append(
                f"took column {quoted(self.names[host])} as the user. If it names the "
                f"server, make it part of the file with a list in {self.key}.file."
            )
        if user is not None and self._addresses(user.positions[0]):
            self.found["user"] = joins.client(user.positions[0])
        return warnings

    def place_file(self) -> None:
        """The URL may lie within a request line, and its host and query in other columns."""
        at = self.found["file"].positions[0] if "file" in self.found else None
        if "file" in self.chosen:
            return
        if at is None or folded(self.names[at]) in _WEAK_FILES:
            request = self._unused(_REQUESTS)
            if request is not None and mostly(f"{REQUEST_LINE}|{_URL}", self.values(request)):
                at = request
        if at is None or not folded(self.names[at]).endswith(_URL_ENDINGS):
            return
        is_line = any(re.match(REQUEST_LINE, cell) for cell in self.values(at))
        if is_line:
            self.found.setdefault("method", joins.method_of_request(at))
        is_log = "method" in self.found or "status" in self.found
        host = self._unused(_HOSTS if is_log else "host")
        query = self._unused(_QUERIES) if is_log else None
        if is_line:
            self.found["file"] = joins.url(line=at, host=host)
        elif host is None and query is None:
            self.found["file"] = Join((at,))
        else:
            self.found["file"] = joins.url(host=host, path=at, query=query)

    def split_chosen_lines(self) -> list[str]:
        """Request lines that are chosen as both the file and the method are cut into those."""
        if "file" not in self.chosen or len(self.found["file"].positions) > 1:
            return []
        (at,) = self.found["file"].positions
        if not mostly(REQUEST_LINE, self.values(at)):
            return []
        if "method" not in self.chosen or self.found["method"].positions != (at,):
            return [
                f"{self.key}.file names whole request lines, so the method and the HTTP version "
                f"are part of each file. To split them, name that column in {self.key}.method too."
            ]
        self.found["file"] = joins.url(line=at)
        self.found["method"] = joins.method_of_request(at)
        return []

    def place_day(self) -> list[str]:
        """A time of day needs its date, wherever that stands."""
        time = self.found.get("time")
        day = self._unused("date day")
        if time is None or day is None or len(time.positions) > 1:
            return []
        (clock,) = time.positions
        if not mostly(_CLOCK, self.values(clock)):
            return []
        days = self.values(day)[:_ENOUGH_ROWS]
        if any(map(is_day_and_clock, days, self.values(clock))) or mostly(_COMPACT_DAY, days):
            self.found["time"] = Join((day, clock), joins.words)
            return []
        return [
            f"column {quoted(self.names[day])} holds no dates, so all times in "
            f"{quoted(self.names[clock])} are taken to lie on one day. If they do not, write the "
            "dates as year-month-day."
        ]

    def check_proxy(self) -> list[str]:
        """Behind a proxy, the client's address is the proxy's."""
        if "user" not in self.found or len(self.found["user"].positions) > 1:
            return []
        (user,) = self.found["user"].positions
        forwarded = [at for at, name in enumerate(self.names) if re.search(_FORWARDED, name)]
        if user in forwarded:
            self.found["user"] = joins.client(user)
        if user in forwarded or "user" in self.chosen:
            return []
        return [
            f"column {quoted(self.names[at])} has more addresses than the users' column "
            f"{quoted(self.names[user])}. If those are proxies, name it in {self.key}.user."
            for at in forwarded[:3]
            if not is_mostly_blank(self.values(at))
            and len(self._addresses(at)) > len(self._addresses(user)) > 0
        ][:1]

    def _unused(self, spellings: str) -> int | None:
        used = {at for join in self.found.values() for at in join.positions}
        free = ["" if at in used else name for at, name in enumerate(self.names)]
        return find_field(free, spellings)

    def _addresses(self, at: int) -> set[str]:
        """The distinct addresses in a column. Of a list, only the first counts."""
        firsts = {re.split(r"[, ]", cell.lstrip("['"))[0].rstrip("']") for cell in self.values(at)}
        return set(filter(is_address, firsts | set(self.values(at))))
