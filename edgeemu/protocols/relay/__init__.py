"""Coded relaying between users, with coefficients on a secure channel (Kiskani and Sadjadpour).

Each user caches random XORs of files. A requester learns what the relays along a route hold, and
tells each, over the secure channel, which blocks to add to the running sum. The sum that arrives
is the file plus a key from the requester's own cache. The attacks recover files from the sums
that cross the air, from colluding caches and from updates.
"""
