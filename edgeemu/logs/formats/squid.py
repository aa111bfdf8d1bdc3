"""Squid's native access log."""

from edgeemu.logs.columns.dialects import Dialect
from edgeemu.logs.formats.patterns import LineFormat

SQUID = LineFormat(
    # Syslog may put its tag first. The space at the end shows that the URL is whole.
    r"(?:^|: ) *(?P<time>\d+\.\d+) +(?P<elapsed>-?\d+) +(?P<client>\S+) +"
    r"(?P<result>[A-Z_]+)/(?P<status>\d{1,3}) +(?P<bytes>\d+|-1) +(?P<method>\S+) +(?P<url>\S+) ",
    Dialect(
        "a Squid log",
        time="time",
        user="client",
        path="url",
        method="method",
        status="status",
        size="bytes",
    ),
    distinctive=True,
    landmark=r" [A-Z_]+/\d{1,3} +-?\d+ +[A-Z]+ ",
)
