"""What grades the attacks on routing.

`difference` scores that attack's names against the cells' true policies, and reads the uploads as
trials for the `epsilon` audit. `evidence` saves each name with the frames that it rests on.
"""
