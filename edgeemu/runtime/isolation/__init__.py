"""Keeps nodes as far apart in one process as they would be in processes of their own.

Nothing may pass between nodes but frames, and no result may depend on which nodes share a host.
Data could take three other routes, and each has its answer:

- Through the stage that builds the nodes. Each node gets copies of what the stage hands it:
  `building` says when, `copying` how, and `separation` makes it quick for many cells.
- By being handed too much, such as the whole scenario. `building` warns of that.
- Through a plug-in's globals and class data, which no copy can keep apart. `shared_writes`
  compares `snapshots` of those while the nodes run, and warns if they differ.

`references` walks what an object holds, for all three. This guards against slips, and is no
sandbox.
"""
