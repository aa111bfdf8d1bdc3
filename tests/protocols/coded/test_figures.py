import pytest

from edgeemu.protocols.coded import figures


def test_the_grid_has_the_reference_coverage():
    at_60, at_45 = figures.grid_coverage(60), figures.grid_coverage(45)
    assert at_60 == pytest.approx([0, 0, 0.173554, 0.511299, 0.315147], abs=2e-4)
    assert at_45 == pytest.approx([0, 0.290380, 0.659318, 0.043077, 0.007225], abs=2e-4)


def test_lines_pass_through_the_reference_rates_and_stop_where_s1_is_infeasible():
    by_files, by_range, by_cache, least = (each.panels[0].curves for each in figures.FIGURES)
    assert by_files[0].theory(200) == pytest.approx(0.391638, abs=1e-4)
    assert by_range[2].theory(45) == pytest.approx(0.693493, abs=1e-4)
    assert by_cache[1].theory(10) == pytest.approx(0.578098, abs=1e-4)
    assert by_cache[1].theory(6) is None
    assert least[-1].theory(100) == pytest.approx(6.661956, abs=1e-6)
