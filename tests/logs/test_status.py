"""One definition of an HTTP status serves the guesser and the choice of fetches."""

import pytest

from edgeemu.logs.columns.rules import TRACE_COLUMNS
from edgeemu.logs.fetches import keep_fetches
from edgeemu.logs.kinds import log_kind
from edgeemu.tables import Options, read_table
from edgeemu.tables.columns.headerless import UnclearColumns


def read(path, chosen):
    return read_table(path, TRACE_COLUMNS, chosen, "columns", Options(kind=log_kind()))


@pytest.mark.parametrize("failure", [404, 444, 499, 522])
def test_a_status_that_costs_its_row_is_recognised_with_no_header(tmp_path, failure):
    rows = [f"{1710419400 + 2 * n},/f{n % 5},{200 if n % 4 else failure}" for n in range(40)]
    (tmp_path / "log").write_text("\n".join(rows))
    with pytest.raises(UnclearColumns) as unclear:
        read(tmp_path / "log", {})
    assert unclear.value.likely == {"time": 1, "file": 2, "status": 3}
    assert len(keep_fetches(read(tmp_path / "log", unclear.value.likely), None, "log").table) == 30


def test_three_digits_that_are_no_status_yield_to_the_next_column(tmp_path):
    rows = [f"{n},/f{n % 5},{130 + n},{200 if n % 4 else 404}" for n in range(40)]
    (tmp_path / "log").write_text("\n".join(["time,url,response,code", *rows]))
    assert read(tmp_path / "log", {}).headers["status"] == "code"
