"""A survey of users' preferences under local differential privacy.

Zhang et al., "Data-Driven Caching with Users' Content Preference Privacy in Information-Centric
Networks". Equation numbers in this package are that paper's. Its figures need a lease as well, so
they are in the `leasing` package.

The provider calls for reports, and each user sends a few noisy bits about its favourite file. The
provider tallies those into an estimate of popularity, on which later stages plan. One attack
pools a user's repeated reports, and another sends false ones.
"""
