"""The lines for a `server` block of nginx."""

from typing import Final

from edgeemu.experiments.audit.deploy.advice import Advice

WITH_BLOCK: Final = "nginx.conf"
WITHOUT_BLOCK: Final = "nginx-no-block.conf"

CACHE_HEADERS: Final = (
    "Age",
    "Cache-Status",
    "CF-Cache-Status",
    "Server-Timing",
    "Via",
    "X-Cache",
    "X-Cache-Hits",
    "X-Cache-Lookup",
    "X-Cache-Status",
    "X-Proxy-Cache",
    "X-Served-By",
    "X-Timer",
    "X-Varnish",
)

_OPENING: Final = """\
# From an audit by edgeemu. Include it in a server block, and check with nginx -t.
# README.txt beside it has the costs and the conditions.
"""
_BLOCK: Final = """\
# Pads each TLS record to a multiple of {record} bytes. It needs nginx 1.19.4 and OpenSSL 1.1.1.
# Include this file in the port's default server too, or nothing is padded.
# Only TLS 1.3 is padded, so remove any other ssl_protocols line from these blocks.
ssl_protocols TLSv1.3;
ssl_conf_command RecordPadding {record};
ssl_buffer_size 16k;
"""
_NO_COMPRESSION: Final = """\
# Compressing a padded body takes the padding off again. Compress before you pad.
gzip off;
"""
_HEADERS: Final = """\
# These headers tell a hit from a miss with no clock at all. A location that has a
# proxy_hide_header line of its own inherits none of these, so repeat them there.
# Also remove any add_header line that sends $upstream_cache_status.
"""


def nginx_files(advice: Advice) -> dict[str, str]:
    """By name. Record padding on top of another defence would add to the cost that was stated."""
    headers = _HEADERS + "".join(f"proxy_hide_header {each};\n" for each in CACHE_HEADERS)
    files = {WITH_BLOCK: "\n".join([_OPENING, _BLOCK.format(record=advice.record), headers])}
    if advice.rule.padding != "block":
        compression = [_NO_COMPRESSION] if advice.pads_bodies else []
        files[WITHOUT_BLOCK] = "\n".join([_OPENING, *compression, headers])
    return files
