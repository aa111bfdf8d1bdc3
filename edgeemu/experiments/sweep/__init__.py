"""A grid of settings, each run under several seeds, and perhaps a search for the best.

`grid` leads. It makes a point of each combination of values and each seed. `point_runner` runs
those that the folder lacks, and `points` saves each outcome as it arrives. So a sweep that was
stopped resumes, unless its scenario, inputs, plug-ins or version have changed. A point that is
invalid or fails gets a row that says so, and the others go on. `overruling` takes back a
`holds` that a point's seeds refute together.

With an objective, `search` pools each point's metrics over its seeds, and asks the same runner
for more seeds where it needs them. `report.sweep` makes the tables and plots, and `document`
says what they show.
"""
