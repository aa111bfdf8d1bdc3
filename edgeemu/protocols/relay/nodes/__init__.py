"""The provider, the base station, and the users in their two roles.

The `provider` ships the files, and the `base_station` codes them into the users' caches and later
updates those. One population stands for all users: `relays` has what they do for others, and
`requesters` what they do for themselves, along the `routes` that each has explored.
"""
