"""Questions about the frames of a saved run.

`filters` checks what a user asks for against the run, with `node_lookup` to resolve names of
nodes. `selection` then reads the matching frames one part at a time, so that memory stays flat,
either whole or as one adversary saw them. `diff` finds where two runs part ways.

`causes` walks from a frame to those before or after it, and `conditions` tests decoded fields.
Both feed the filters. `facts` and `guesses` apply the same filters to what nodes logged, and to
what adversaries answered.
"""
