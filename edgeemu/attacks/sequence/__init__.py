"""Names the file behind each reply from the lengths of the user's whole visit.

The `scorer` splits the users in two, and grants each half's true visits to the attacker of the
other half. The `attack` holds those two attackers, who share nothing. All that an attacker does is
in `model`, as pure functions on arrays, which work on a whole log as well as on frames.
`handicaps` finds the runs in which it could not follow visits, whose figures are inconclusive.
"""
