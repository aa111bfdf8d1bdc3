"""Users who move, either by a `walk` at their `speed` or as a log's `locations` say.

The topology holds only the `model`: what an operator knows in the long run. Where each request is
made follows from the seed or the log, and an `itinerary` works that out. `checks` refuses the
scenarios in which movement cannot work, and warns of those in which it may mislead.
"""
