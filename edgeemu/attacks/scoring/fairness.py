"""Where an adversary goes beyond the threat model of a scheme's authors."""

from collections.abc import Collection
from typing import Any

from edgeemu.attacks.attack import Access
from edgeemu.engine.addresses import parse
from edgeemu.engine.links import LINK_CLASSES, WIRELESS
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import PHASES
from edgeemu.trace.view import LEVELS, tap_classes, tap_directions


def links_in_use(stage: Stage[Any]) -> list[str]:
    """The stage's classes of link, as far as the network has them."""
    return [link for link in stage.links if link != "transit" or stage.topology.graph is not None]


def beyond_model(
    access: Access, model: Access | None, links: Collection[str] = LINK_CLASSES
) -> list[str]:
    """A sentence for each way in which `access` gives an adversary more than `model` does.

    `links` are the classes in use, which a tapped node or an aerial may hear.
    """
    if model is None:
        return ["The scheme's authors did not consider this attack."]
    beyond = []
    if LEVELS.index(access.sees) > LEVELS.index(model.sees):
        beyond.append(f"It sees {access.sees}, and the authors' adversary only {model.sees}.")
    if taps := [tap for tap in access.taps if not _covered(tap, access, model, links)]:
        beyond.append(f"It taps {', '.join(taps)}, which the authors' adversary does not.")
    untapped = [link for link in WIRELESS if link in links and link not in model.taps]
    if access.at is not None and untapped and (access.at, access.range) != (model.at, model.range):
        beyond.append(f"Its aerial hears {' and '.join(untapped)}, and the authors' does not.")
    if phases := [p for p in PHASES if access.listens_in(p) and not model.listens_in(p)]:
        beyond.append(f"It listens during {' and '.join(phases)}, and the authors' does not.")
    if model.direction not in ("both", access.direction):
        beyond.append(f"The authors' adversary sees only frames that go {model.direction}.")
    return beyond


def _covered(tap: str, access: Access, model: Access, links: Collection[str]) -> bool:
    if tap in model.taps or tap_classes(tap, links) <= set(model.taps):
        return True
    if parse(tap) is not None:
        return False
    allowed = {pair for each in model.taps for pair in tap_directions(each)}
    pairs = tap_directions(tap)
    if access.direction != "both":  # addresses rise from the provider outwards
        down = access.direction == "down"
        pairs = [pair for pair in pairs if (pair[0] < pair[1]) == down] or pairs
    return bool(pairs) and set(pairs) <= allowed
