import pytest

from edgeemu.experiments.run import measure

# One square of the paper's grid: four links, with 100 requests each.
SQUARE = {
    "stages": ["coded"],
    "catalog": {"files": 200, "zipf": 0.7, "payload": "400 B"},
    "cells": {"grid": {"spacing": "60 m", "radius": "45 m"}, "range": "60 m", "cache": 20},
    "users": {"count": 4000, "square": "60 m"},
    "workload": {"requests": 400, "rate": 20_000},
    "coded": {"requests_per_cell": 100},
    "adversary": {"wire": {"attack": "wiretap"}, "reader": {"attack": "cache-reader"}},
}


@pytest.fixture(scope="session")
def square():
    """Runs that square with some dotted keys changed."""
    return lambda changes=None, hosts=1: measure(SQUARE, changes, hosts=hosts)
