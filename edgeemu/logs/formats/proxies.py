"""The default access logs of load balancers and object stores."""

from edgeemu.logs.columns.dialects import Dialect
from edgeemu.logs.formats.apache_clients import DOMAIN
from edgeemu.logs.formats.patterns import LineFormat

_REQUEST = r'"(?P<method>[^ "]*) *(?P<url>[^ "]*)(?: [^"]*)?"'


def _format(name: str, pattern: str, user: str = "client") -> LineFormat:
    dialect = Dialect(
        name,
        time="time",
        user=user,
        host="host",
        path="url",
        method="method",
        status="status",
        size="bytes",
    )
    return LineFormat(pattern, dialect, distinctive=True)


HAPROXY = _format(
    "an HAProxy log",
    r"(?:^| )(?P<client>[^ ]+):\d+ \[(?P<time>\d[^\]]+)\] (?P<frontend>\S+) (?P<server>\S+) "
    r"(?:[-+]?\d+/){4}[-+]?\d+ (?P<status>-?\d+) \+?(?P<bytes>\d+) "
    # The host may be among the captured headers.
    rf'[^"{{]*(?:\{{(?:[^"|}}]*\|)*?(?P<host>{DOMAIN})(?::\d+)?[|}}][^"]*|\{{[^"]*)?' + _REQUEST,
)
ELB = _format(
    "an AWS load balancer's log",
    r"^(?:\w+ )?(?P<time>\d{4}-\S+Z) (?P<balancer>\S+) (?P<client>\S+):\d+ (?P<target>\S+) "
    r"(?:-?[\d.]+ ){3}(?P<status>\d+|-) \S+ \d+ (?P<bytes>\d+) " + _REQUEST,
)
ENVOY = _format(
    "an Envoy log",
    r"\[(?P<time>\d{4}-[^\]]+)\] " + _REQUEST + r' (?P<status>\d+) \S+ (?:\S+ \S+ "[^"]*" )?'
    r'\d+ (?P<bytes>\d+) \S+ \S+ "(?P<forwarded_for>[^"]*)" "(?P<agent>.*?)" "[^"]*" '
    # Istio goes on with the cluster, two local addresses and the peer's.
    r'"(?P<host>[^"]*)" "[^"]*"(?: \S+ \S+ \S+ (?P<client>\S+))?',
    user="forwarded_for client",
)
S3 = LineFormat(
    r"^\S+ (?P<bucket>\S+) \[(?P<time>\d[^\]]+)\] (?P<client>\S+) (?P<requester>\S+) \S+ "
    r'(?P<operation>[A-Z0-9]+\.[\w.]+) (?P<key>\S+) (?:".*?"|-) (?P<status>\d{3}|-) \S+ '
    r"(?P<bytes_sent>\d+|-) (?P<object_size>\d+|-) ",
    # The URL is no key, since a signature makes each one differ.
    Dialect(
        "an S3 access log",
        time="time",
        user="client",
        key=("bucket", "key"),
        method="operation",
        status="status",
        size="object_size",
        bytes_sent="bytes_sent",
    ),
    distinctive=True,
)
