"""Fits a guesser to the features that passed the screen.

The `trainer` tries an exact `table` first, and then scikit-learn's `estimators` for leaks that
are noisy or spread over several features. It compares them on rehearsals that none was fitted
to, and takes the plainest guesser that no other clearly beats.
"""
