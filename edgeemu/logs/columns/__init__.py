"""Which of a log's fields are the time, the file, the user, the size, the method and the status.

The guesser is that of `tables.columns`, and `rules` is what a log hands to it. A known server's
fields are settled first, by its entry in `dialects`. Other logs go by the evidence for each role,
which is all in the module of that name: `time`, `file`, `user`, `method`, `status` and `size`.
`sent` finds the bytes sent, where the size is the whole object's, and `duration` how long a
request took, where the time is its end.

Such a module has the role's usual headers, the values that belie a header, the values that show
the role where there is no header, and the step that completes the column from other fields, as
`urls` does with a host, a path and a query. `locations` are never guessed from values.
"""
