"""Failures of a run, as opposed to bad input."""


class RunError(RuntimeError):
    """The run failed. The message names the node, message and virtual time where they are known."""
