"""The user's column: usually the client's address, which a proxy may hide."""

import ipaddress
import re
from typing import Final

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.logs.columns.fields import unused_field
from edgeemu.tables.columns.column import Column
from edgeemu.tables.columns.guess import Guess, Role
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.roles import score_by_kind
from edgeemu.tables.columns.samples import is_mostly_blank
from edgeemu.tables.grid import quoted

_FORWARDED = r"(?i)forwarded.?for|xff|real.?ip|connecting.?ip|true.?client.?ip"
_ADDRESS_AND_PORT = r"^(?:(\d+\.\d+\.\d+\.\d+)|\[([^\]]+)\]):\d+$"
_MAPPED_IPV4 = r"(?i)^::ffff:(\d+\.\d+\.\d+\.\d+)(?::\d+)?$"


def is_address(cell: str) -> bool:
    """Whether a cell is an IP address, with or without a port."""
    with_port = re.fullmatch(r"([\d.]+):\d+|\[(.*)\]:\d+", cell[:100])
    try:
        ipaddress.ip_address((with_port[1] or with_port[2]) if with_port else cell)
    except ValueError:
        return False
    return True


def _doubt(header: str, cells: list[str]) -> str | None:
    return "is mostly blank" if is_mostly_blank(cells) else None


def _score(column: Column, cells: list[str]) -> float:
    """An optional user is guessed only from addresses. Clients have more of them than servers."""
    if column.required:
        return score_by_kind(column, cells)
    return len(set(cells)) if all(map(is_address, cells)) else 0


ROLE: Final = Role(
    "user_id uid client client_id user_name client_ip ip subscriber customer_id group "
    "remote_addr remote_ip remote_host client_addr ip_address remote_address "
    "downstream_remote_address source_ip src_ip request_ip remote fwd",
    resembles=r"user|client|addr|(?<![a-z])ip|ip$|host|session|device|subscriber|visitor|customer",
    doubt=_doubt,
    score=_score,
    shows_in_values=True,
)


def complete_user(guess: Guess) -> None:
    """Old web logs call the client `host`. A client's port is no part of the user."""
    if "user" in guess.chosen or all(column.name != "user" for column in guess.wanted):
        return
    host = unused_field(guess, "host")
    user = guess.found.get("user")
    if host is not None and (
        user is None
        or (is_mostly_blank(guess.values(user.positions[0])) and _addresses(guess, host))
    ):
        user = guess.found["user"] = Join((host,))
        guess.warnings.append(
            f"took column {quoted(guess.names[host])} as the user. If it names the "
            f"server, make it part of the file with a list in {guess.key}.file."
        )
    if user is not None and _addresses(guess, user.positions[0]):
        guess.found["user"] = client(user.positions[0])


def check_proxy(guess: Guess) -> None:
    """Behind a proxy, the client's address is the proxy's, and the user's is a forwarded one."""
    if "user" not in guess.found or len(guess.found["user"].positions) > 1:
        return
    (user,) = guess.found["user"].positions
    forwarded = [at for at, name in enumerate(guess.names) if re.search(_FORWARDED, name)]
    if user in forwarded:
        guess.found["user"] = client(user)
    if user in forwarded or "user" in guess.chosen:
        return
    for at in forwarded[:3]:
        if is_mostly_blank(guess.values(at)):
            continue
        if len(_addresses(guess, at)) > len(_addresses(guess, user)) > 0:
            guess.warnings.append(
                f"column {quoted(guess.names[at])} has more addresses than the users' column "
                f"{quoted(guess.names[user])}. If those are proxies, name it in {guess.key}.user."
            )
            return


def _addresses(guess: Guess, at: int) -> set[str]:
    """The distinct addresses in a column. Of a list, only the first counts."""
    cells = guess.values(at)
    firsts = {re.split(r"[, ]", cell.lstrip("['"))[0].rstrip("']") for cell in cells}
    return set(filter(is_address, firsts | set(cells)))


def client(address: int) -> Join:
    """The user, from the position of a field that holds an address."""
    return Join((address,), _client)


def _client(addresses: pa.Array) -> pa.Array:
    """The first of a list of forwarded addresses, without its port.

    A server that listens for both kinds of address writes an IPv4 one after `::ffff:`.
    """
    distinct = addresses.dictionary_encode()
    first = pc.replace_substring_regex(distinct.dictionary, r"[\s+]*,.*", "")
    bare = pc.replace_substring_regex(first, _ADDRESS_AND_PORT, r"\1\2")
    return pc.replace_substring_regex(bare, _MAPPED_IPV4, r"\1").take(distinct.indices)
