"""The scheme's geometry, algebra and predictions, which know no network.

`squarelets` finds routes, `coding` solves for the coefficients along one, and `masks` has the
streams of our repairs. `predictions` gives the paper's hops and throughput, and `recovery` the
algebra of the attacks.
"""
