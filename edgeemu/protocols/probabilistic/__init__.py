"""Probabilistic caching, which hides a request by drawing each cache's contents at random.

Hassanpour, Khonsari, Moradian and Shariatpanahi, "Privacy-preserving edge caching: a probabilistic
approach".

The base station solves for a distribution over placements, and draws one for each cell and epoch.
A cell fetches the chunks that it lacks, so the length of a reply on the backhaul depends on the
draw as well as on the file. The attacks guess the file and the cell from those lengths.
"""
