"""The mathematics of the attacks.

`inference` has the closed forms. The mechanism itself is `edgeemu.maths.dbitflip`, since the lease
uses it too.
"""
