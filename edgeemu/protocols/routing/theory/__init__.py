"""The mathematics of caching and routing, apart from how the nodes talk.

`problem` states the costs. `coordination` is the algorithm: each cell solves its `subproblem`, or
follows the `baseline`, and uploads the result with `noise`, as sparse `entries`. `central` finds
the true optimum, for comparison only.
"""
