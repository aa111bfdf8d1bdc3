"""A latitude and a longitude in one column."""

import pytest

from edgeemu.errors import InputError
from edgeemu.scenario.topology.places import SITE_COLUMNS
from edgeemu.tables import read_table


def read(tmp_path, header, cells, **chosen):
    rows = "".join(f'S{n},"{cell}"\n' for n, cell in enumerate(cells))
    (tmp_path / "sites").write_text(f'code,"{header}"\n{rows}')
    return read_table(tmp_path / "sites", SITE_COLUMNS, chosen, "columns")


@pytest.mark.parametrize(
    ("header", "cell", "lon", "doubted"),
    [
        ("where", "48.86, 2.33", 2.33, True),
        ("where", "(48.86,-2.33)", -2.33, True),
        ("where", "48,86; 2,33", 2.33, True),
        ("where", "122.33 48.86", 122.33, False),
        ("Lat/Long", "48.86 2.33", 2.33, False),
        ("lon, lat", "2.33, 48.86", 2.33, False),
        ("geometry", "POINT (2.33 48.86)", 2.33, False),
        ("shape", '{""type"": ""Point"", ""coordinates"": [2.33, 48.86]}', 2.33, False),
    ],
)
def test_one_column_gives_both(tmp_path, header, cell, lon, doubted):
    rows = read(tmp_path, header, [cell] * 3)
    assert rows.table.to_pylist() == [{"lat": 48.86, "lon": lon}] * 3
    assert bool(rows.warnings) == doubted


def test_one_column_may_be_chosen_for_both(tmp_path):
    table = read(tmp_path, "where", ["48.86, 2.33"], lat="where", lon="where").table
    assert table.to_pylist() == [{"lat": 48.86, "lon": 2.33}]


@pytest.mark.parametrize("odd", ["48.86", "48,86", "Paris"])
def test_a_cell_with_no_pair_is_refused(tmp_path, odd):
    with pytest.raises(InputError, match=r"line 4.*is not a number"):
        read(tmp_path, "where", ["48.86, 2.33", "48.87, 2.34", odd])
