"""A hidden Markov model whose states are files, and whose observations are reply lengths.

`visits` cuts each user's replies at pauses. From visits whose files are known, `chain` learns which
file follows which, and `emissions` learns the lengths that a crawl does not show. `inference` then
finds each reply's likeliest file, given the whole visit. Where files form items, `items` matches
whole visits against them. `naming` puts these together.
"""

from edgeemu.attacks.sequence.model.naming import Attacker, Crawl
from edgeemu.attacks.sequence.model.visits import Tapped

__all__ = ["Attacker", "Crawl", "Tapped"]
