"""Caches that fill on demand, in a star, under a parent or on a graph.

There is one `node`, the `Cache`. It looks a request up, merges it with an earlier miss of the same
file or forwards it to its next hop, and answers back the way that the request came. A parent is
the same node at the base station, with the provider's `origin` as its next hop.

What varies is a part of that node. Its `placement` says which caches on the way keep a copy, and
its `hiding` says when a reply may leave. The `stage` builds each cache from the `settings` and the
`routes`, and the `meter` counts the `Lookup` that a cache logs for each request.
"""
