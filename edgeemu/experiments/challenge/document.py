"""A challenge's result as a document: the verdicts, who breaks what, and a grid for each stage."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Final

import tomli_w

from edgeemu.attacks.scoring.verdict import settings_text
from edgeemu.experiments.challenge.growth import OUT_OF_TIME
from edgeemu.experiments.challenge.result import figure
from edgeemu.report.document import Document, Section, Table
from edgeemu.report.numbers import counted, number
from edgeemu.report.run.summary import BEYOND
from edgeemu.report.run.verdicts import SEES, listed
from edgeemu.trace.view import LEVELS

Item = Mapping[str, Any]
_GRAVEST_FIRST: Final = ("broken", "holds", "inconclusive", None)
_GRID_NOTE: Final = (
    "Each cell has the most telling result over phases and variants. A column sees, of each frame: "
    + "; ".join(f"{level}, {what}" for level, what in SEES.items())
    + "."
)


def challenge_document(result: Item) -> Document:
    """The terminal leaves out the grid of a stage whose claims say more."""
    claims = result["claims"]
    adversaries = result["adversaries"]
    sections = [_overview(result)] if claims else []
    sections += [_claim_section(claim, adversaries, result["seed"]) for claim in claims]
    for stage in result["stages"]:
        own = [each for each in adversaries if each["keys"]["stage"] == stage]
        has_claim = any(claim["stage"] == stage for claim in claims)
        if own:
            sections.append(_grid(stage, own, in_terminal=not has_claim))
    if result["skipped"]:
        sentences = [_skipped_sentence(each) for each in result["skipped"]]
        sections.append(Section("Not tried", list(dict.fromkeys(sentences)), in_terminal=False))
    return Document("challenge", result["name"], _conclusion(result), sections, result["warnings"])


def _conclusion(result: Item) -> list[str]:
    claims = result["claims"]
    tried = len(result["adversaries"])
    effort = f"It tried {tried:,} {'adversary' if tried == 1 else 'adversaries'}"
    effort += f" in {result['seconds']:.0f} s."
    if late := sum(each["reason"] == OUT_OF_TIME for each in result["skipped"]):
        effort += f" For {late:,} more, beyond the model, raise --time."
    if not claims:
        return ["No attack had a claim to test here, so there are figures and no verdict.", effort]
    counts = Counter(claim["verdict"] for claim in claims)
    parts = []
    for verdict in filter(counts.__contains__, _GRAVEST_FIRST):
        one = counts[verdict] == 1
        words = f"{'is' if one else 'are'} {verdict}"
        if verdict == "holds":
            words = "holds" if one else "hold"
        parts.append(f"{counted(counts[verdict], 'claim')} {words}")
    return [f"{listed(parts)}.", effort]


def _overview(result: Item) -> Section:
    rows = []
    for claim in result["claims"]:
        beyond = dict.fromkeys(
            each["attack"] for each in claim["broken_by"] if not each["in_model"]
        )
        verdict = _word(claim["verdict"])
        rows.append(
            (claim["stage"], claim["claim"], str(claim["tried"]), verdict, ", ".join(beyond) or "-")
        )
    header = ("stage", "claim", "tried", "verdict", "broken beyond the model by")
    notes = [_assumption(stage, model) for stage, model in result["assumed_models"].items()]
    return Section("Claims", table=Table(header, rows), notes=notes)


def _assumption(stage: str, model: Item) -> str:
    return (
        f"{stage} states no `model`, so it is held to its claim against one who sees "
        f"{model['sees']} on {listed(model['taps'])} links, and knows when each request is made. "
        "Give the stage a `model` to change that."
    )


def _claim_section(claim: Item, adversaries: Sequence[Item], seed: int) -> Section:
    verdict = "holds" if claim["verdict"] == "holds" else f"is {claim['verdict']}"
    sentences = [claim["reason"]]
    if claim["grown"]:
        sentences.append(f"For that the run was grown: {settings_text(claim['grown'])}.")
    names: Counter[str] = Counter()
    listings = []
    for breaker in claim["broken_by"]:
        keys = {key: value for key, value in breaker.items() if key != "in_model"}
        found = next(each for each in adversaries if each["keys"] == keys)
        stem = re.sub(r"[^A-Za-z0-9_-]", "-", keys["attack"])
        names[stem] += 1
        listings.append(_listing(f"{stem}-{names[stem]}", found, seed))
    title = f"{claim['stage']}: {claim['claim']} {verdict}"
    return Section(title, sentences, listings=listings)


def _listing(name: str, adversary: Item, seed: int) -> tuple[str, str]:
    """What a breaker achieved, and its table for a scenario."""
    metric, figures = figure(adversary)
    where = "within" if adversary["in_model"] else "beyond"
    about = [f"Broken {where} the model, with {metric} {number(figures['measured'], 3)}."]
    about += [adversary["learned"], *adversary["beyond"]]
    needs = adversary["grown"] | ({} if adversary["seed"] == seed else {"seed": adversary["seed"]})
    if needs:
        about.append(f"It needs {settings_text(needs)}.")
    lines = [f"[adversary.{name}]"]
    for key, value in adversary["keys"].items():
        text = tomli_w.dumps({key: value}).strip()
        lines.append(re.sub(r"\n *", " ", text).replace("[ ", "[").replace(", ]", "]"))
    return " ".join(filter(None, about)), "\n".join(lines)


def _grid(stage: str, adversaries: Sequence[Item], in_terminal: bool) -> Section:
    """Who sees what, against what they learn."""
    cells: dict[tuple[str, str], dict[str, list[Item]]] = {}
    for each in adversaries:
        keys = each["keys"]
        row = cells.setdefault((", ".join(keys["taps"]) or "no link", keys["attack"]), {})
        row.setdefault(keys["sees"], []).append(each)
    rows = [
        [taps, attack, *(_cell(levels.get(level, ())) for level in LEVELS)]
        for (taps, attack), levels in sorted(
            cells.items(), key=lambda c: (c[0][0].count(","), c[0])
        )
    ]
    starred = any("*" in cell for row in rows for cell in row[2:])
    return Section(
        f"{stage}: who sees what, and what they learn",
        table=Table(("taps", "attack", *LEVELS), rows),
        notes=[_GRID_NOTE, *[f"* {BEYOND}"] * starred],
        in_terminal=in_terminal,
    )


def _cell(adversaries: Sequence[Item]) -> str:
    if not adversaries:
        return "-"
    best = min(adversaries, key=_telling)
    metric, figures = figure(best)
    shown = (
        "no figure" if figures["measured"] is None else f"{metric} {number(figures['measured'], 3)}"
    )
    if best["verdict"] is None:
        return shown
    star = "" if best["in_model"] or not best["claim"] else " *"
    return f"{_word(best['verdict'])}{star} ({shown})"


def _telling(adversary: Item) -> tuple[int, bool, float]:
    """The lower, the more it says: a break first, and then the greatest leak."""
    metric, figures = figure(adversary)
    value = float("nan" if figures["measured"] is None else figures["measured"])
    if value != value:
        return len(_GRAVEST_FIRST), True, 0.0
    claim = adversary["claim"]
    less_leaks_more = " >= " in claim if claim else metric.endswith("error")
    rank = _GRAVEST_FIRST.index(adversary["verdict"] if claim else None)
    beyond = bool(claim) and not adversary["in_model"]
    return rank, beyond, value if less_leaks_more else -value


def _word(verdict: str) -> str:
    return "BROKEN" if verdict == "broken" else verdict


def _skipped_sentence(item: Item) -> str:
    keys = item["keys"]
    view = f", with {keys['sees']}" if "sees" in keys else ""
    return f"{keys['attack']} on {keys['stage']}{view}: {item['reason']}"
