"""The scorers of the relay's four attacks.

Each grants its side knowledge, checks what was recovered against the real bytes, and reports the
share of its targets (`counting`). `hops` scores both taps on the air, and asks `unpadding` whether
the attack would have worked with the repair off. `collusion` and `update` score their namesakes.
"""
