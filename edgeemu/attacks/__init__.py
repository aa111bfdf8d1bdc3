"""The attack interface, scoring and verdicts, and the attacks that fit any scheme.

An attack has two sides, both defined in `attack`. The `Attack` is the adversary: it gets a brief,
its view of the traffic, and what is granted to it by name. The `Scorer` is the referee: it reads
the ground truth, makes the grants, and grades the answers.

`attack_run` drives the pair, live and on replay. For each batch of the trace it cuts the view,
shows that to the adversary, and hands the answer to the scorer. When the stage ends, the scorer
returns a `Finding`, which `scoring` turns into a verdict on the stage's claim.

Each attack that needs no knowledge of a scheme has a folder here. A scheme's own attacks live
beside the scheme, in `protocols`.
"""
