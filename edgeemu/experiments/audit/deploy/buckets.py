"""The table of buckets, for whatever pads the bodies before the server gets them."""

import csv
import io
from typing import Final

from edgeemu.experiments.audit.deploy.advice import Advice

BUCKETS: Final = "padding.csv"


def bucket_table(advice: Advice) -> str:
    """A row for each bucket, and a last one with the rule beyond them. Lengths include headers."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["from_bytes", "edge_bytes", "body_bytes", "rule"])
    start = 0
    for edge in _edges(advice):
        knows_body = advice.pads_bodies and advice.header > 0
        body = edge - advice.header if knows_body else ""
        table.writerow([start, edge, body, "pad to the edge"])
        start = edge + 1
    table.writerow([start, "", "", beyond_the_edges(advice)])
    return text.getvalue()


def beyond_the_edges(advice: Advice) -> str:
    """The rule for a reply that is longer than the last edge."""
    match advice.rule.padding:
        case "power-of-two":
            return "pad to the next power of two"
        case "padme":
            return "pad by the Padme rule"
        case _:
            return f"pad to the next multiple of {_edges(advice)[-1]}"


def _edges(advice: Advice) -> list[int]:
    """A rule with a formula has edges without end, so those up to the longest reply."""
    rule = advice.rule
    edges: list[int] = rule.edges.tolist() or [rule.one(advice.header)]
    while not len(rule.edges) and edges[-1] < advice.longest:
        edges.append(rule.one(edges[-1] + 1))
    return edges
