"""A request log in, requests out: all that edgeemu knows of servers, CDNs and published traces.

A log is a table, so `tables` does the reading. `kinds` hands it this package's `formats`, which
split a log's lines into fields, and its rules for `columns`, which say what the fields mean.
Where several files are read as one, `overlaps` warns of requests that two of them hold.

The rows then become requests, in this order:

1. `queries` takes tokens off URLs, where the user asks for that.
2. `fetches` keeps the rows that ask for a file, and repeats those that stand for several requests.
   With `sizes`, it gives each file its usual size, and keeps each reply's own length beside that.
   A request that is `anonymous` gets a user of its own.
3. `times` sorts the requests by their starts, and spreads those that a coarse clock gave one time.
4. `pseudonyms` replaces clients and tokens by numbers, where the user asks for that.

`doubts` warns of a log that reads well and still misleads, such as one with a single user.
No row is dropped without a warning that counts it. Messages name the keys of `[workload]`, but the
functions take plain values: `scenario.workload.read` calls them with a scenario's settings.
"""
