import csv
from dataclasses import replace

import pytest

from edgeemu.errors import InputError
from edgeemu.experiments.reproduce import figures, reproduce

PAPERS = {
    "coded": (4, 7),
    "leasing": (3, 5),
    "probabilistic": (3, 8),
    "relay": (3, 5),
    "routing": (3, 6),
}


def test_every_figure_is_listed():
    names = {
        f"{stage}-{n}" for stage, (first, last) in PAPERS.items() for n in range(first, last + 1)
    }
    assert {figure.name for figure in figures()} == names
    assert len(figures("relay")) == 3
    with pytest.raises(InputError, match="Did you mean probabilistic-"):
        figures("probabilistic-9")


@pytest.mark.parametrize("stage", PAPERS)
def test_a_figure_of_each_paper_has_theory_and_runs(stage, tmp_path):
    figure = figures(stage)[1]
    panels = [
        replace(p, values=p.values[:1], line=(), curves=p.curves[:2]) for p in figure.panels[:1]
    ]
    (path,) = reproduce([replace(figure, panels=panels, seeds=2)], tmp_path, True, None)
    with path.with_suffix(".csv").open() as file:
        rows = list(csv.DictReader(file))
    assert path.read_bytes().startswith(b"\x89PNG")
    assert any(row["predicted"] for row in rows)
    assert any(row["measured"] and float(row["low"]) <= float(row["high"]) for row in rows)


@pytest.mark.full
def test_all_figures(tmp_path, cli):
    cli("reproduce", "all", "--out", tmp_path, timeout=3600)
    assert [len(list(tmp_path.glob(f"*.{kind}"))) for kind in ("png", "pdf", "csv")] == [20] * 3
