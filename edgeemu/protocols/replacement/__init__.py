"""Ordinary caches with an eviction policy: the baseline that the other schemes improve on.

A cache decides hit or miss as a request arrives, fetches a miss from upstream, and evicts by its
policy. Replies may be padded, and hits may be held back to look like misses. The meter counts the
`Lookup` that a cache logs for each request, beside the prediction of `theory`.

The package has no attack of its own: `probe`, `fingerprint` and `learned` all apply.
"""
