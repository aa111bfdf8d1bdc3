"""Ordinary caches with an eviction policy: the baseline that the other schemes improve on.

The caches, their keys and their metrics are those of every `CachingStage`. This package adds the
predictions of `theory`, and the `nodes` that obey an earlier stage's lease.

The package has no attack of its own: `probe`, `fingerprint` and `learned` all apply.
"""
