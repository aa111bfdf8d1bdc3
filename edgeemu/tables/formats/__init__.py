"""The formats of tables, each of which reduces a file to a `Grid`.

A format has `matches(content)`, which looks at a file's start and never at its name, and
`grids(content)`. A file may offer several grids, such as a workbook's sheets, and the reader takes
the first that has the wanted columns.

`detection` tries the formats in order. A file that matches none is refused by name if it is one of
the `unsupported`. Otherwise it is `delimited` text, and `separators` judges where its cells end.
"""
