"""Reads the requests that pass a tap or a compromised cache.

The `attack` notes the file in each request, enquiry or reply that it hears, and the user if the
ticket names one. The `scorer` checks both against the ground truth, and reports what share of all
requests that makes. Nothing is guessed, so both figures are the least that such a listener learns.
"""
