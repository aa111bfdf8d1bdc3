"""TOML and data files in, a checked `Scenario` out.

`source` finds the text, which may be one of the `bundled` topologies, and applies `--set`.
`load` then builds the parts, each from those before it:

1. `schema` checks every table of keys, before any data file is opened.
2. `workload` reads the request log, if there is one. It may give the files, users and cells.
3. `catalog` ranks the files, and gives them popularity and sizes.
4. `topology` places cells and users, and `movement` says how users move.
5. The log's ids become the numbers of those files and users.
6. `adversaries` and faults are checked against the stages and nodes that they name.

`resolve` writes the settings back with their defaults filled in, so that a run folder repeats its
run. Every data file is read once, through `Inputs`, which keeps its table for the run folder and
gathers the notes and warnings for the user. The result is the `Scenario` in `model`.
"""
