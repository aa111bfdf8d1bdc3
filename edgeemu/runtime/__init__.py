"""Inline and Ray execution. The only package that imports Ray."""
