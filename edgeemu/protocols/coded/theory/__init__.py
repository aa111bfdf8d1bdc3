"""The code, the placement, and what they leak. Nothing here sends or reads a frame.

`coverage` counts the cells that users reach, `placement` turns that into packets for each file,
and `planning` numbers the packets. `mds` codes and decodes, after the optional `transform`.
`leakage` predicts what a tap on the `links` decodes, and `known_text` and `known_zeros` decode
from fewer packets than the paper thinks necessary.
"""
