"""Nodes, messages, links and the host loop. Knows no protocol and no scenario."""
