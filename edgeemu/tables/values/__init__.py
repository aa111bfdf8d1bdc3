"""From a column's cells to checked text, numbers or times.

A column arrives `encoded` as its distinct values, so each is parsed only once. `conversion` picks
the parser by the column's kind. `numbers` and `times` judge a column as a whole: it has one decimal
mark, one unit of time and one order of day and month, and one clear cell settles these for all.

`size_units` reads the unit that a header states, and `ids` numbers the ids of a finished column.
"""
