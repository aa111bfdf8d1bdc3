"""The run folder on disk.

The `writer` saves batches as Parquet files while the run goes, each file whole or not at all.
`columns` turns the engine's numbers into the names that users read, and `numbering` and `paths`
add the tables that say which id and place stand behind each number. Each adversary's scorer
writes to a `guess_log`.

`folder` opens the result again. A folder may come from a stranger or from an earlier release, so
`result.json` is held against the `manifest`, and each Parquet file passes `checks` before it is
read.
"""
