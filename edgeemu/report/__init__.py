"""Everything that a person reads: text in a terminal, plots, and HTML pages.

The package runs nothing. It works from a run folder or from results, so a report can be made
later, or on another machine.

A run's summary, a sweep and an audit are each built once, as a `document` of sections, tables
and sentences. `terminal` renders a document as text, and `html` as a page or for a notebook.
Escaping users' text is the job of those two, and `numbers` writes figures alike for both. The
page of a single run has diagrams that a document cannot hold, and so a template of its own.

`run` and `sweep` hold what is shown of each. `plots` draws with Matplotlib, and `maps` lays out
the network for SVG. `explorer` writes the page on which a reader questions a trace.
"""
