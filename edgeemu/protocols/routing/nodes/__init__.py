"""The base station calls the turns, the cells plan and serve, and the users follow their offers.

The decisions are those of `theory.coordination`. These nodes turn its steps into frames, and
recover when a frame is lost.
"""
