"""Plots, drawn with Matplotlib.

A scheme draws nothing itself. It describes a `Picture` in plain data, which a run folder can
hold, and `charts` draws any such picture. `frontier` adds the plot of cost against leak that
sweeps and audits share. `images` turns a drawing into a data URL, so that a page stays one file.
"""
