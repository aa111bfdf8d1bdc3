"""What a scorer says of an attack."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from edgeemu.scheme.claim import Claim, Doubt
from edgeemu.scheme.metrics import Metric


@dataclass(frozen=True)
class Finding:
    """How an attack fared."""

    metrics: Mapping[str, Metric]
    """The headline metric comes first."""
    claim: Claim | None = None
    """What the scheme promises of one of the metrics, if anything."""
    learned: str = ""
    """A plain sentence on what the adversary learned, for the report."""
    repair: str | None = None
    """A plain sentence on the setting that stops it, if there is one."""
    in_model: bool | None = None
    """By default, whether the adversary's access lies within its attack's `model`."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Anything else for `result.json`."""
    granted: str = ""
    """Plain sentences on side knowledge that the result rests on. They are shown beside it."""
    doubts: Sequence[Doubt] = ()
    """Why the claim cannot hold on this finding, beyond what the claim and the view show."""
    beyond: Sequence[str] = ()
    """Each premise of the scheme's authors that this attack's side knowledge or keys go past."""
    evidence: int | None = None
    """How many frames or granted items the attack used. By default all that it was shown."""
    tried: int | None = None
    """For a claim of zero: how many recoveries were tried."""
    remedy: str | None = None
    """A plain sentence on the setting that narrows the interval. By default the stage's."""
    judged: Metric | None = None
    """The figure that the claim is judged by, if the claim's own metric is only a bound."""
