"""From a request log to a decision: which defence, at what cost? `run` takes these steps in turn.

1. `subject` has `init` read the log, once, and make a scenario of it with the audit's adversaries.
2. What needs no frames is `computed` from the whole log: the size attacks, the bytes and the hits.
3. `goal` reads the user's targets or sets its own, and `defences` searches for the least padding
   that meets them within the budget.
4. Timing and latency do need frames. `emulation` runs today's cache and each defence on a `sample`
   of the log, and makes `trials` of them.
5. `experiments.choice` picks the cheapest trial that passes. Nothing is recommended on a log
   that is too short, or whose URLs may hide which requests are for one file.
6. The `findings` become JSON, `best.toml` and a `document`. The document's parts are the
   `assumptions`, the `frontiers` and the `conclusion`, which share their `phrases`.
7. `deploy` turns the chosen defence into files for a server, with the conditions for using them.
"""
