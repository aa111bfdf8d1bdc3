"""From a path to bytes and text, a block at a time.

`files` expands a folder or a pattern. `unpacking` makes each file, or each member of a zip
archive, a `Content`, which can be read from its start any number of times. `decoding` turns bytes
into text, and `text` cuts that into blocks of whole lines, which keep their numbers.

A small archive can hold a huge table, so each of the `limits` is checked before memory is spent.
"""
