"""Probabilistic caching: Hassanpour, Khonsari, Moradian and Shariatpanahi, "Privacy-preserving
edge caching: a probabilistic approach"."""
