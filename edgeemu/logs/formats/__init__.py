"""The formats in which servers, proxies, CDNs and researchers write requests.

Each is a format as `tables.formats` describes one, and `detection` tries both sets in one order.

- `patterns` reads a log whose every line fits one regular expression: `squid`, `proxies` and
  `research`. `apache` chooses among several expressions, since people change its lines.
- `w3c` and `labelled` logs name their own fields.
- `oracle` is binary, and `har` is a browser's archive, which is read whole.

`envelopes` unwraps lines that a container's runtime or a log shipper has wrapped.

A log is written while its server runs and crashes, so these grids are lenient: a damaged line, or
one of the `glued_lines` that hold two requests, is skipped and counted.
"""
