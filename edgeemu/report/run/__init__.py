"""What is shown of one run, from its folder alone.

For a terminal: `summary` ends a run, `frames` is the table of `edgeemu trace`, and `differences`
the text of `edgeemu diff`.

`page` puts the HTML report together. A trace may have millions of frames, so `traffic` counts
them in one pass, and notes where each kind of frame first shows. From those places
`frame_sample` picks a few frames that show the protocol. `sequence` lays them out as diagrams:
one of the whole truth, and one of each adversary's view. `verdicts` makes the cards and gauges.
"""
