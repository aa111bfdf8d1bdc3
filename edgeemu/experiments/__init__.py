"""What a user can do with a scenario. The commands and the Python API both end up here.

Everything starts with `jobs`, which loads a scenario, builds its stages and adversaries, and
finds all bad input before anything runs. A job then goes to `runtime`, inline or on Ray:

- `run` runs one job. `run_folder` keeps the folder's status true, and `results` opens it again.
- `replay` shows a saved trace to adversaries, and emulates nothing anew.
- `sweep` runs a grid of jobs, and `reproduce` those behind the papers' figures.
- `challenge` tries every attack that fits on a job, and gives each claim one verdict.
- `init` writes a first scenario, and `audit` makes one from a log and tries defences on it.

A sweep's search and an audit both end in a decision, and reach it the same way. `targets` reads
what the user requires, `choice` picks the cheapest candidate that meets it, and `best_scenario`
writes the winner as a scenario that can be run.

`rehearsal` gives an adversary an emulator of its own. It lies here because it has to run jobs,
which `attacks` cannot.
"""
