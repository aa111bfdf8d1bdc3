"""The mathematics of the lease.

`ambiguity_sets` defines the popularities to guard against, and `benders` chooses the cells to
rent against the worst of them. `planning` makes the provider's choices from those two, and
`filling` turns the cached fractions into bytes in cells.
"""
