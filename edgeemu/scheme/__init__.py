"""What a scheme is made of.

A scheme is a `Stage`. The stage checks the scenario, names its phases, and builds the nodes that
run them. Its `Meter` reads the recorded traffic and returns `metrics` with their intervals, and
`plots` as data. Its `claim` states what the scheme promises, for attacks to test. Stages run in
turn, and a later one gets only what nodes remembered, such as the `stage_outputs`.

Most schemes need more than that bare interface, and take it from the subpackages: `serving` has
users, an origin and the usual metrics, `sizes` adds real lengths and padding, `caching` has the
cache that fills on demand, and `eviction` its policies. `figures` describes a paper's figures as
sweeps.
"""
