"""Pads replies so that a length says less about the file, and measures what it still says.

A padding is a `rule` that maps any length to one padded length, so asking for a file again reveals
nothing new. Some rules are fixed, and two are fitted to a table of the replies: `optimal` leaks
the fewest bits within a bound on each file's growth, and `fitted` lets the fewest requests be
named within a budget of bytes. `fitted` searches among the edges that `candidates` offers.
`measures` has the cost and the leak of any of them.
"""

from edgeemu.scheme.sizes.padding.measures import best_error, certain, entropy, named, overhead
from edgeemu.scheme.sizes.padding.replies import Replies
from edgeemu.scheme.sizes.padding.rule import Padding, PaddingChoice, PaddingRule, fit_rule, pad

__all__ = [
    "Padding",
    "PaddingChoice",
    "PaddingRule",
    "Replies",
    "best_error",
    "certain",
    "entropy",
    "fit_rule",
    "named",
    "overhead",
    "pad",
]
