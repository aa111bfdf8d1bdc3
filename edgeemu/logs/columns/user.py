"""The user's column: usually the client's address, which a proxy may hide."""

import ipaddress
import re
from collections.abc import Callable
from functools import partial
from typing import Final

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.logs.columns.fields import unused_field
from edgeemu.tables.columns.column import Column
from edgeemu.tables.columns.guess import Guess, Role
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.roles import score_by_kind
from edgeemu.tables.columns.samples import BLANKS, is_mostly_blank
from edgeemu.tables.grid import quoted

_FORWARDED = r"(?i)forwarded.?for|xff|real.?ip|connecting.?ip|true.?client.?ip"
_SESSIONS = "visitor_id device_id session_id session sid"
_NOBODY = (*BLANKS, "unix:")
"""The last is nginx's address for a proxy on a Unix socket."""
_NOTABLE_SHARE = 0.05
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
    score=_score,
    shows_in_values=True,
    may_be_blank=True,
)


def replace_blank_user(guess: Guess) -> None:
    """A column that often names nobody, as a login does, yields to the next likely one.

    Two columns of addresses name users alike, so the second only fills the gaps of the first.
    """
    if "user" in guess.chosen or "user" not in guess.found:
        return
    first = guess.found["user"].positions[0]
    blank = _blank_share(guess, first)
    if blank <= _NOTABLE_SHARE:
        return
    for at in _other_users(guess):
        if blank < 1 and _addresses(guess, first) and _addresses(guess, at):
            guess.found["user"] = Join((first, at), _first_client)
            taken = "Those rows' user"
        elif _blank_share(guess, at) <= blank / 2 and (
            blank > 1 / 2 or len(set(guess.values(at))) > 1
        ):
            guess.found["user"] = client(at) if _addresses(guess, at) else Join((at,))
            taken = "The user"
        else:
            continue
        guess.warnings.append(
            f"column {quoted(guess.names[first])} is blank in {blank:.0%} of the first rows. "
            f"{taken} is taken from {quoted(guess.names[at])}; if that is wrong, name another "
            f"column in {guess.key}.user."
        )
        return


def _blank_share(guess: Guess, at: int) -> float:
    cells = guess.values(at)
    return sum(cell in _NOBODY for cell in cells) / max(len(cells), 1)


def _other_users(guess: Guess) -> list[int]:
    """The unused columns that may name the user, likeliest first."""
    named = [unused_field(guess, name) for name in ("user", *ROLE.names.split())]
    forwarded = [at for at in _forwarded(guess) if _addresses(guess, at)]
    sessions = [unused_field(guess, name) for name in _SESSIONS.split()]
    own = guess.found["user"].positions
    return [at for at in (*named, *forwarded, *sessions) if at is not None and at not in own]


def _forwarded(guess: Guess) -> list[int]:
    return [at for at, name in enumerate(guess.names) if re.search(_FORWARDED, name)]


def blank_out_dashes(guess: Guess) -> None:
    """In text, a dash stands for nobody, and is not one very busy user."""
    user = guess.found.get("user")
    if user and len(user.positions) == 1 and (guess.grid.lenient or guess.grid.separator):
        guess.found["user"] = Join(user.positions, partial(_somebody, user.combine))


def _somebody(combine: Callable[[pa.Array], pa.Array] | None, cells: pa.Array) -> pa.Array:
    cells = pc.if_else(pc.is_in(cells, pa.array(_NOBODY)), "", cells)
    return combine(cells) if combine else cells


def _first_client(first: pa.Array, second: pa.Array) -> pa.Array:
    return _somebody(_client, pc.if_else(pc.is_in(first, pa.array(_NOBODY)), second, first))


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
    if user is not None and user.combine is None and _addresses(guess, user.positions[0]):
        guess.found["user"] = client(user.positions[0])


def check_proxy(guess: Guess) -> None:
    """Behind a proxy, the client's address is the proxy's, and the user's is a forwarded one."""
    if "user" not in guess.found or len(guess.found["user"].positions) > 1:
        return
    (user,) = guess.found["user"].positions
    forwarded = _forwarded(guess)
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
