"""A private survey of preferences, and robust leasing of caches on its estimate.

Zhang et al., "Data-Driven Caching with Users' Content Preference Privacy in Information-Centric
Networks". Equation numbers in this package are that paper's.
"""
