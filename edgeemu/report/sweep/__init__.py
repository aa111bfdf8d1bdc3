"""A sweep's results as tables and plots.

`tables` has the two that are saved: a row for each point, seed and metric, and their summary
over seeds. The rest is made from those two. `view` regroups them by point, for a reader's table
and for each adversary's frontier, and `plots` draws each metric against a varied key.
"""
