"""Distributed caching and routing, after Zeng, Huang, Liu and Yang."""
