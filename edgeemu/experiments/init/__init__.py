"""A first scenario: a bundled topology, fitted to the user's own files if there are any.

`scenario_file` leads. It starts a `draft` from the topology that was asked for, or else from that
of the `ordinary_cache`. `user_files` reads the files once to learn what they hold, and `data_fit`
lets each replace its own part of the draft: the catalog, the cells, the users or the workload.
The user's `--set` comes last, and so always wins.

`checks` then builds the draft as a run would. If the data rules out a setting that came from the
topology, the setting is dropped with a warning and the check starts again. Only a draft that
passes is written, by `toml_writer`, with each key's docstring as its comment.
"""

from edgeemu.experiments.init.scenario_file import write_scenario

__all__ = ["write_scenario"]
