"""Keeps tokens and clients' addresses out of messages, which end up in reports that people send."""

import re
from collections.abc import Callable
from typing import Final

_HIDDEN: Final = "..."
_SHOWN_OF_A_USER: Final = 3
_NAME: Final = r"[A-Za-z_][\w.\[\]-]{0,40}=(?=[^=&;])"
"""A value must follow, or this could be a bare token with Base64's padding."""
_QUERY: Final = re.compile(rf"\?(?=\S)|[;&](?={_NAME})")
_PARAMETER: Final = re.compile(rf"([?&;])({_NAME})?([^&;]+)")
_PASSWORD: Final = re.compile(r"(?<=://)[^/@\s]+(?=@)")
_WEB_TOKEN: Final = re.compile(r"(?<![\w-])eyJ[\w-]+\.[\w-]+\.[\w-]+")
"""A JSON Web Token: three parts in Base64, of which the first opens a JSON object."""
_SIGNATURE: Final = re.compile(r"(?<=/)(?=[^/]*\d)(?=[^/]*[^\W_]{16})[\w~=+%*-]+(?=/|$)")


def with_secrets_replaced(url: str, replace: Callable[[str, str], str]) -> str:
    """`replace` gets the name, perhaps empty, and the value of each part that may be a secret.

    Those are a query's values, a login, and a part of the path that looks like a token.
    """
    query = _QUERY.search(url)
    start = query.start() if query else len(url)
    path = url[:start]
    for secret in (_PASSWORD, _SIGNATURE, _WEB_TOKEN):
        path = secret.sub(lambda found: replace("", found[0]), path)

    def parameter(found: re.Match[str]) -> str:
        sign, name, value = found.groups("")
        return sign + name + replace(name, value)

    return path + _PARAMETER.sub(parameter, url[start:])


def masked_url(url: str) -> str:
    """`/a?token=1` as `/a?token=...`. Text that is no URL mostly stays as it is."""
    return with_secrets_replaced(url, lambda name, value: _HIDDEN)


def masked_user(user: str) -> str:
    """Enough of a client's address or name to tell which column it came from."""
    if len(user) <= _SHOWN_OF_A_USER:
        return user
    return user[:_SHOWN_OF_A_USER].rstrip(".") + _HIDDEN
