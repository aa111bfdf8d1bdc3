"""Runs a checked scenario, in this process or on Ray, with the same trace either way.

A `job` holds the scenario with its stages and attacks. The `plan` gives each block of addresses
to a host, within the machine's `resources`. On each host a `worker` builds the nodes, kept apart
by `isolation`, and runs their events. The `scheduler` advances all hosts in windows of virtual
time, carries frames between them, and stops a phase that has `endless_timers`. What the hosts
record goes to the `tap`, which puts it in order, saves it, and feeds the meters and the attacks.

`inline` joins these parts with plain calls. `ray` puts the same parts in actors, and is the only
package that imports Ray. `tasks` runs many whole jobs, for a sweep or a search.
"""
