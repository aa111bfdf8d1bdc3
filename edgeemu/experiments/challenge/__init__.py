"""Tries every attack that fits on a scenario, and gives each claim one verdict.

`run` leads. It emulates the scenario once with no adversary, and `views` reads from that trace
which links carry frames in which phases. `battery` then lists the challengers: each registered
attack, in each of its variants, on each view that it can use.

`trials` runs them. Passive ones replay the one trace, and an active one gets an emulation of its
own. `records` keeps each one's results, and has the rule by which a break is confirmed. `claims`
sorts the records by the claim at stake, and says which trials a claim still needs: a fresh seed to
confirm a break, or a larger run for want of samples. `growth` fits those into the time that is
left, and gives the rest to costly views beyond the model. Then `result` and `document` say what
was found.
"""
