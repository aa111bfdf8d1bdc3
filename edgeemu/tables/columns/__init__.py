"""Which of a table's columns are the wanted ones.

There is one `guesser`. It finds the `header`, and then fills in a `Guess`, surest evidence first:

1. The columns that the user has `chosen`.
2. What the kind of table knows in advance, such as the fields of a server's log.
3. The usual names of each role. A column whose values belie its name yields to the next.
   A `headerless` table has only its values, which count if they can be read in just one way.
4. What the kind of table adds from the values, such as a host to a path.

If a required column is still missing, the table is refused, with the likeliest positions to
confirm. Otherwise the result is a `Layout`, in which `joins` make each column from its cells.

The guesser knows no column by name. All evidence for one, in headers and in values, is its `Role`.
`roles` has those of any table, and `ColumnRules` brings in others, with steps 2 and 4.
"""
