"""Runs jobs on Ray. No other package imports Ray.

Ray reads its settings once, as it is imported, and takes over its driver's process. So the caller
does not import it: `driver` starts a `child` process with the right `environment`, and calls it
through a socket, with the messages in `session`. A Ray that the caller started is used in place.

`cluster` decides which Ray that is. A `private` one is started for the run, listens on loopback
only, and is cleared away by the `reaper`. A user's own cluster is reached by `joining`, and its
`machines` are checked to run the same code.

Two kinds of work run in the child. `distributed` is one run, with `actors` for the hosts, the tap
and the adversaries. `task_pool` is many small runs, each inline in a Ray task.
"""
