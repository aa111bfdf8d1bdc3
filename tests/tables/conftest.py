import pytest

from edgeemu.logs.kinds import table_kind
from edgeemu.tables import Column, Options, read_table

WANTED = {
    "catalog": [
        Column("id", "text", aliases=("video_id",)),
        Column("count", "number", low=0),
        Column("size", "number", required=False, low=0),
    ],
    "sites": [
        Column("id", "text", required=False, aliases=("site_id",)),
        Column("lat", "number", low=-90, high=90),
        Column("lon", "number", low=-180, high=180),
    ],
    "trace": [Column("time", "time"), Column("file", "text"), Column("user", "text", False)],
}


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes as a kind of table, from a file whose name says nothing of its format."""
    path = tmp_path_factory.mktemp("tables") / "input"

    def read(kind, content, **chosen):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = Options(kind=table_kind(WANTED[kind])) if kind == "trace" else None
        return read_table(path, WANTED[kind], chosen, f"{kind}.columns", options)

    return read
