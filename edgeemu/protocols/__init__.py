"""The built-in schemes, one package each.

Each registers through entry points and imports only `edgeemu.extend` and `edgeemu.maths`, as a
third party's would. No package here imports another, and nothing outside names one.

To read a scheme, start with `messages`, and then `nodes`, whose handlers follow the paper's
description. `stage` checks the scenario's `settings` and builds the nodes, and `meter` measures
the traffic beside what `theory` predicts. A scheme with attacks of its own has `attacks` and
`scorers`, and `figures` redraws its paper's.
"""
