"""How to use the files in `deploy/`, and the conditions on which the audit's figures rest."""

from edgeemu.experiments.audit.deploy.advice import Advice
from edgeemu.experiments.audit.deploy.buckets import BUCKETS, beyond_the_edges
from edgeemu.experiments.audit.deploy.nginx import WITH_BLOCK, WITHOUT_BLOCK
from edgeemu.report.document import Section


def deploy_sections(advice: Advice, in_terminal: bool = False) -> list[Section]:
    """The steps first, and then what each part of the defence needs."""
    parts = {"How to deploy it": _steps(advice)}
    if advice.pads_bodies:
        parts["Padding the bodies"] = _bodies(advice)
    parts["Block padding in nginx"] = _block(advice)
    if advice.hide_hits:
        parts["Hiding the hits"] = _hidden_hits()
    return [Section(title, text, in_terminal=in_terminal) for title, text in parts.items()]


def _steps(advice: Advice) -> list[str]:
    if not advice.is_recommended:
        opening = (
            f"Nothing is recommended. The files in deploy/ are for the nearest: {advice.name}."
        )
    elif advice.pads or advice.hide_hits:
        opening = f"The files in deploy/ are for {advice.name}."
    else:
        opening = "Your targets need neither padding nor hidden hits."
    steps = [opening]
    if advice.pads_bodies:
        steps.append(f"Pad each file to its bucket in deploy/{BUCKETS}. nginx cannot do that.")
    name = WITH_BLOCK if advice.rule.padding == "block" else WITHOUT_BLOCK
    steps.append(
        f"Include deploy/{name} in nginx's server block. It removes Age, X-Cache, X-Varnish and "
        "the like from proxied replies, since those tell a hit from a miss with no clock at all. "
        "Without Age, a browser may keep a reply for longer than its max-age."
    )
    return steps


def _bodies(advice: Advice) -> list[str]:
    if advice.header:
        lengths = (
            f"The edges include {advice.header:,} B of header, and body_bytes is the edge without "
            "it. A file, old or new, grows to the first body_bytes that it fits."
        )
    else:
        lengths = (
            "No header was added to the log's sizes, so the edges count what the log counts. A "
            "reply, old or new, grows to the first edge that it fits."
        )
    return [
        f"{lengths} Beyond the last edge, {beyond_the_edges(advice)}. A file that is alone in its "
        "bucket is still named, so audit again when the files change.",
        "Compress first, and then pad with bytes that the format ignores. Compression after the "
        "padding, by nginx or by a CDN, brings the true lengths back. The buckets fit the sizes in "
        "the log, so audit a log of the compressed replies.",
        "Make the headers equally long. Content-Type alone splits a bucket, since text/html is "
        "shorter than image/jpeg: even that out with a filler header. HTTP/2 compresses headers, "
        "so there it is their compressed lengths that must be equal.",
        "A padded body does nothing for a 304 or for the reply to a HEAD, and a range shows the "
        "length that the client asked for. The audit's figures take each range to be padded to a "
        "bucket too, which takes code in the server.",
    ]


def _block(advice: Advice) -> list[str]:
    what = f"deploy/{WITH_BLOCK} pads every TLS record to a multiple of {advice.record:,} B."
    if advice.rule.padding != "block":
        what = f"As an alternative that changes no file, {what}"
    if advice.record != advice.block:
        what += f" TLS cannot pad replies to {advice.block:,} B, so the audit's figures differ."
    elif advice.block_figures is not None:
        named, extra = advice.block_figures
        what += (
            f" On this log it costs {extra:,.1%} more bytes, and the strongest attack still names "
            f"{named:.1%}."
        )
    return [
        what,
        "OpenSSL pads only TLS 1.3, from version 1.1.1, and to at most 16,384 B. So the file turns "
        "away clients that have only TLS 1.2. It needs nginx 1.19.4. Include it in the port's "
        "default server too: otherwise nginx pads nothing, and gives no warning. A CDN or a load "
        "balancer that ends TLS in front of nginx takes the padding off.",
        "The audit's cost is that of HTTP/1.1 on open connections. Handshakes are padded too. With "
        "HTTP/2, nginx sends more records that are partly empty: on NASA's log of 1995 it hid as "
        "much, but cost 72% more bytes and not 34%.",
    ]


def _hidden_hits() -> list[str]:
    return [
        "The rule: each reply leaves when it would have left if every request had missed, "
        "counting the time that those misses would have queued on the way from the origin.",
        "So users wait as long as with no cache. The cache still spares the origin's bytes, but "
        "the link to the origin must be fast enough for the whole demand, or the delays grow "
        "without bound. A shorter delay would not do: a burst of requests shows which replies "
        "skipped the queue.",
        "nginx has no setting for this, so it takes code in the cache. Delaying every reply "
        "equally hides nothing, since a miss is still slower by the same time.",
    ]
