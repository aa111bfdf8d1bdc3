"""Distributed caching and routing, after Zeng, Huang, Liu and Yang.

The cells agree on who caches and serves what. Each in its turn plans against the others' total,
adds noise to its plan and uploads it, and the base station broadcasts the new total. Users then
split their requests among the cells that offer to serve them. The attack subtracts one broadcast
from the next, which leaves a single cell's upload.
"""
