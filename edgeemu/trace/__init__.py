"""The run folder: write, read, filter, views and export."""
