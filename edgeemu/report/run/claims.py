"""A claim such as `error >= 0.85`, and the figure that it is judged by, in words."""

from collections.abc import Mapping
from typing import Any, Final

from edgeemu.report.numbers import measured, number

_RELATIONS: Final = {">=": "at least", "<=": "at most", "=": "exactly"}
_WORDS: Final = {
    "error >=": "at least {percent} of the adversary's guesses are wrong",
    "success <=": "at most {percent} of the adversary's guesses are right",
    "auc <=": "the adversary ranks a true case above a false one at most {percent} of the time",
    "epsilon <=": "the real ε is at most {bound}",
    "files = 0": "the adversary can decode no file",
    "recovered = 0": "the adversary can recover none of its targets",
}


def in_words(claim: str) -> str:
    """What a claim promises, and then its formula. A plug-in's own metric goes by its name."""
    metric, relation, text = claim.rsplit(" ", 2)
    bound = number(float(text))
    words = _WORDS.get(claim) or _WORDS.get(f"{metric} {relation}")
    if words is None:
        return f"{metric} is {_RELATIONS.get(relation, relation)} {bound}"
    promise = words.format(percent=f"{number(100 * float(text))}%", bound=bound)
    return f"{promise} ({metric} {relation} {bound})"


def measurement(attack: Mapping[str, Any]) -> str:
    """A sentence on the claim's metric, or with no claim on the attack's first."""
    key = attack["claim"].rsplit(" ", 2)[0] if attack["claim"] else next(iter(attack["metrics"]))
    metric = attack["metrics"][key]
    sentence = f"Measured: {key} {measured(metric)}."
    if attack["verdict"] == "holds" and falls_short(metric["measured"], attack["claim"]):
        sentence += " That misses the claim, but by no more than chance can explain."
    return sentence


def falls_short(figure: float | str | None, claim: str | None) -> bool:
    """Whether the measured figure itself is on the wrong side of a claim's bound."""
    if figure is None or not claim:
        return False
    _, relation, bound = claim.rsplit(" ", 2)
    if relation == ">=":
        return float(figure) < float(bound)
    return relation == "<=" and float(figure) > float(bound)
