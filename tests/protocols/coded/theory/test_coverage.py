import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeemu.extend import Topology
from edgeemu.protocols.coded.theory.coverage import fullest_places, most_in_range


def placed(sites, ranges):
    """One user, who reaches only the first cell."""
    ranges = np.broadcast_to(ranges, len(sites)).astype(float)
    sites = np.array(sites, float)
    return Topology(len(sites), 1, np.ones(len(sites)), cell_positions=sites, cell_range=ranges)


def sets_on_a_raster(topology, grown):
    """The sets of cells that points 1 m apart have in range, if ranges are so much longer."""
    points = np.mgrid[-40:141, -40:141].reshape(2, -1).T
    gaps = np.linalg.norm(points[:, None] - topology.cell_positions, axis=2)
    return gaps <= topology.cell_range + grown


site = st.tuples(st.integers(0, 100), st.integers(0, 100), st.integers(5, 40), st.booleans())


@given(st.lists(site, min_size=1, max_size=9))
def test_the_fullest_places_are_real_and_no_point_has_more(cells):
    topology = placed([cell[:2] for cell in cells], [cell[2] for cell in cells])
    caching = np.array([cell[3] for cell in cells])
    found = list(fullest_places(topology, caching))
    nearly = sets_on_a_raster(topology, 0.71)  # no point is farther than that from the raster
    assert all(caching[list(each)].all() and nearly[:, each].all(axis=1).any() for each in found)
    surely = sets_on_a_raster(topology, -0.01)[:, caching]
    assert max(map(len, found), default=0) >= surely.sum(axis=1).max()


@pytest.mark.parametrize(("metres", "most"), [(30, 1), (31, 2), (42, 2), (43, 4), (60, 4), (61, 5)])
def test_the_most_cells_in_range_on_the_papers_grid(metres, most):
    """Half a diagonal is 42.4 m. At 30 m and at 60 m, ranges only touch."""
    grid = placed(list(itertools.product(range(0, 300, 60), repeat=2)), metres)
    assert most_in_range(grid, np.ones(25, bool)) == most
