"""The keys that a scenario may have, and the checks that need no data file.

A table of keys is a frozen class of `settings`. Its annotations give each key's type, range and
`units`, and its docstrings become the scenario reference. `tables` declares the tables that every
scenario has. Stages and attacks declare their own, and are looked up through `schemes`.

`check` converts the TOML to these classes, and refuses an unknown key with the nearest known one.
`limits` holds the largest sizes that a scenario may ask for.
"""
