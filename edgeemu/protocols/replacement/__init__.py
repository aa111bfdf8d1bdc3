"""Ordinary caches with an eviction policy: the baseline that the other schemes improve on."""
