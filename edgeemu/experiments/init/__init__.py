"""A first scenario: a bundled topology, fitted to the user's own files if there are any.

`writing` leads. It makes a `draft` of the topology, which `fitting` changes to suit the
`user_files`, and which `checking` tries as a run would.
"""

from edgeemu.experiments.init.scenario_file import write_scenario

__all__ = ["write_scenario"]
