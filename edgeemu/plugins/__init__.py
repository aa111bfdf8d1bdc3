"""Finds, loads and ships other people's stages, attacks and eviction policies.

The `registry` knows each class by name. Installed ones, the built-in schemes among them, come from
entry points, and are imported only when asked for. The others come from the user, as Python files
or as classes.

An actor may run on a machine that has none of the user's files, so their code travels with the
job. `shipping` sends a file as its text, with the files beside it that `local_imports` finds. A
notebook's classes have no file, and go by value, through `pickling`. Either way a plug-in becomes
a module that is named after its content, and so has the same name in every process.
"""
