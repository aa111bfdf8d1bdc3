"""Where an adversary goes beyond the threat model of a scheme's authors."""

from edgeemu.attacks.attack import Access
from edgeemu.trace.batch import PHASES
from edgeemu.trace.view import LEVELS, tap_class, tap_directions


def beyond_model(access: Access, model: Access | None) -> list[str]:
    """A sentence for each way in which `access` gives an adversary more than `model` does."""
    if model is None:
        return ["The scheme's authors did not consider this attack."]
    beyond = []
    if LEVELS.index(access.sees) > LEVELS.index(model.sees):
        beyond.append(f"It sees {access.sees}, and the authors' adversary only {model.sees}.")
    if taps := [tap for tap in access.taps if not _covered(tap, access, model)]:
        beyond.append(f"It taps {', '.join(taps)}, which the authors' adversary does not.")
    if phases := [p for p in PHASES if access.listens_in(p) and not model.listens_in(p)]:
        beyond.append(f"It listens during {' and '.join(phases)}, and the authors' does not.")
    if model.direction not in ("both", access.direction):
        beyond.append(f"The authors' adversary sees only frames that go {model.direction}.")
    return beyond


def _covered(tap: str, access: Access, model: Access) -> bool:
    if tap_class(tap) in model.taps:
        return True
    allowed = {pair for each in model.taps for pair in tap_directions(each)}
    pairs = tap_directions(tap)
    if access.direction != "both":  # addresses rise from the provider outwards
        down = access.direction == "down"
        pairs = [pair for pair in pairs if (pair[0] < pair[1]) == down] or pairs
    return bool(pairs) and set(pairs) <= allowed
