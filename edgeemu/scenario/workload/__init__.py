"""Who asks for what, and when.

With a log, `read` has the package `logs` turn it into a `RawTrace`, which still has the log's own
ids. The catalog and the topology are built from that, and `matching` then replaces the ids with
their numbers. `timing` parts requests enough that they reach a cache in the log's order.

`requests` is the stream that a stage sends. What the log lacks, or everything if there is no log,
is drawn from the seed and the request's number, so every host works out the same stream.

`memory` holds the keys that tie drawn requests together, and `checks` refuses bad ones. `visits`
puts the requests of overlapping visits in order, and `drift` keeps the ranking as it changes.
"""
