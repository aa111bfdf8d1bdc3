"""Robust leasing of caches, on a survey's estimate of popularity or on the truth.

Zhang et al., "Data-Driven Caching with Users' Content Preference Privacy in Information-Centric
Networks". Equation numbers in this package are that paper's.

The provider rents the cells that earn most under the worst popularity near its estimate. It finds
them by Benders decomposition, in rounds of messages with the base station, and then fills them.
The meter reports what the lease earns on the real requests.

The paper claims no privacy for this traffic, so the package has no attack. `fingerprint` and
`learned` apply, and the survey's `poison` learns from `Leasing.appraise` what the lease loses.
"""
