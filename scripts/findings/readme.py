"""Writes the verdicts in the README's table of schemes, from what `challenge` finds.

Usage: python -m scripts.findings.readme
"""

import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import edgeemu

README = Path(__file__).resolve().parents[2] / "README.md"
COLUMN = 2
Keys = Mapping[str, Any]
CHALLENGES: Mapping[str, list[tuple[str, Keys]]] = {
    "Probabilistic caching": [("probabilistic", {})],
    "Private survey": [("leasing", {})],
    "Distributed routing": [("routing", {})],
    "Coded small cells": [("coded", {}), ("coded", {"coded.secrecy": ["cache"]})],
    "Coded relaying": [("relay", {})],
}
"""By the start of its row: each topology to challenge, and the keys to change."""


def challenged(topology: str, changes: Keys) -> list[Keys]:
    """The claims of a challenge with no time to spare, which is the same on every machine."""
    with tempfile.TemporaryDirectory() as scratch:
        done = edgeemu.challenge(topology, set=changes, time=0, inline=True, out=f"{scratch}/out")
    return list(done.result["claims"])


def written(claims_of: Callable[[str, Keys], list[Keys]] = challenged) -> str:
    """The README's text, with fresh verdicts."""
    text = README.read_text(encoding="utf-8")
    for scheme, challenges in CHALLENGES.items():
        (row,) = re.findall(rf"^\| (\[{scheme}\].*) \|$", text, re.MULTILINE)
        cells = row.split(" | ")
        claims = [claim for each in challenges for claim in claims_of(*each)]
        cells[COLUMN] = "<br>".join(map(_verdict, claims))
        text = text.replace(row, " | ".join(cells))
    return text


def _verdict(claim: Keys) -> str:
    within, beyond = (_breakers(claim, in_model) for in_model in (True, False))
    if claim["verdict"] == "broken":
        return f"`{claim['claim']}` is **broken** by {within}."
    verdict = "holds" if claim["verdict"] == "holds" else "is inconclusive"
    aside = f" Beyond the model it falls to {beyond}." if beyond else ""
    return f"`{claim['claim']}` {verdict}.{aside}"


def _breakers(claim: Keys, in_model: bool) -> str:
    names = {each["attack"] for each in claim["broken_by"] if each["in_model"] == in_model}
    return " and ".join(f"`{name}`" for name in sorted(names))


if __name__ == "__main__":
    README.write_text(written(), encoding="utf-8")
