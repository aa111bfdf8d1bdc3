"""Finds the numbers in a view that go with the secret.

A feature gives one whole number for each question, such as the length of the next frame down the
backhaul. `kinds` defines them, and `candidates` lists thousands that suit the traffic at hand.
`screening` keeps the few that agree with the secret under two seeds, and `overfitting` drops
those that owe their success to one run's keys.
"""
