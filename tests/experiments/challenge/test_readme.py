"""The README's table of schemes says what `challenge` finds."""

import pytest

from scripts.findings import readme


@pytest.mark.full
def test_the_verdicts_are_up_to_date():
    saved = readme.README.read_text(encoding="utf-8")
    assert saved == readme.written(), "run python -m scripts.findings.readme"
