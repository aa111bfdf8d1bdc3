"""The policies, their linear program, and what they leak. Nothing here sends or reads a frame.

`policies` is the way in. For an optimised policy it builds each cell's `spaces` of distributions,
solves the `program` over them, and returns `placements` to draw from. `premises`, `sizes` and
`tastes` say where a scenario departs from the paper, and `held_out` measures a leak with no model.
"""
