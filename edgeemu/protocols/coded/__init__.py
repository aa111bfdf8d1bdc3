"""MDS-coded small cells with secrecy constraints, after Gabry, Bioglio and Land."""
