"""MDS-coded small cells with secrecy constraints, after Gabry, Bioglio and Land.

The base station codes each file into packets, of which any n decode it, and places some at each
cell. A user collects packets from all the cells in range, and the base station tops it up to n.
The plan limits the packets so that neither one backhaul link nor the caches in range of one place
should yield n. The two attacks collect those packets, and really decode.
"""
