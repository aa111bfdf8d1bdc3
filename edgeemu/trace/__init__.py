"""The record of a run: its frames, and the facts that nodes logged as ground truth.

The record moves in batches (`batch`), sorted in an order that does not depend on how the run was
spread over hosts. The `digest` sums that order up in one hash. Meters and scorers read whole
batches, while an adversary gets only the `view` that its taps and its level allow.

`store` writes batches into a run folder and reads them back, `query` selects and compares saved
frames, and `export` writes them for other tools. None of these needs a scheme's code, since
`fields` decodes any payload without its message class.
"""
