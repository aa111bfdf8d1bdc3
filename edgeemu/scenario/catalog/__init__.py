"""The files that users ask for: their ids, popularity, sizes and bytes.

`read` takes the ids from `catalog.from`, a `folder` of real files or the log, and makes files up
if none is given. Popularity is Zipf's law where the scenario gives an exponent, and otherwise the
input's counts. Files are then numbered by falling popularity, so a file's number reveals its rank.

`sizes` takes each size from the first input that has one, or draws it. With logged lengths,
`replies` counts the lengths with which each file was sent. The `Catalog` in `model` holds the
result.
"""
