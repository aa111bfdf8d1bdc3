"""Files at their real lengths, and the padding that hides those.

A frame carries only the first bytes of a file and stands for the rest, so a long file takes its
time on the wire and little memory. `padding` chooses each file's padded size, and `lengths` tells
a node how many bytes a reply stands for. A `SizedStage` gives both to its nodes, and its meter
reports what the padding cost and draws that against the leak (`padding_plot`).
"""
