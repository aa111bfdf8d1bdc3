"""An empirical lower bound on a stage's real ε, after Arcolezi and Gambs's LDP-Auditor.

The stage supplies trials: releases that were made from one or the other of two neighbouring
inputs. The audit looks for a test that tells the two apart. Differential privacy bounds the ratio
of that test's true and false positives by e^ε, so a larger ratio, at the cautious end of its
interval, refutes the claim.
"""
