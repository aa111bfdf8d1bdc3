"""From an attack's answers to a verdict.

A scorer sums up an attack in a `Finding`: its metrics, the claim at stake, and any doubts. For the
common attack that guesses a secret for each frame, `guesses` has the scorer ready made.

`verdict` then decides between `broken`, `holds` and `inconclusive`. Apart from that, `fairness`
lists where the adversary had more than the scheme's authors allow, so that a paper is never
blamed for a threat that it did not consider.
"""
