"""From a request log to a decision: which defence, at what cost? `run` takes these steps in turn.

1. `subject` has `init` make a scenario of the log, and adds the audit's adversaries.
2. `goal` reads the user's targets or sets its own, and `defences` lists what to try.
3. Today's cache and each defence run once, and become `trials`. Probes are requests too, so
   where they would distort hits or latency, those come from a second run without them.
4. `experiments.choice` picks the cheapest trial that passes. Nothing is recommended on a log
   that is too short, or whose URLs may hide which requests are for one file.
5. The `findings` become JSON, `best.toml` and a `document`. The document's parts are the
   `assumptions`, the `frontiers` and the `conclusion`, which share their `phrases`.
"""
