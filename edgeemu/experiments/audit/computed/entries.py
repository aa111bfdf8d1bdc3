"""Entries under `attacks` in `audit.json`, for the size attacks that a sample would misjudge.

Programs read those entries whatever the log's length, so each keeps the fields that a run gives it.
"""

from collections.abc import Mapping
from typing import Any, Final

from msgspec import structs

from edgeemu.experiments.audit.computed.sizes import PaddedLog
from edgeemu.experiments.audit.subject import EAVESDROPPER
from edgeemu.scheme.metrics import Metric
from edgeemu.trace.batch import PHASES

_COMPUTED: Final = ("error", "prior_error", "bits", "held_out_error")


def eavesdropper_entry(padded: PaddedLog) -> dict[str, Any]:
    """`fingerprint`, with the whole log's figures."""
    metrics = {name: padded.metric(f"{EAVESDROPPER}.{name}") or Metric() for name in _COMPUTED}
    return _entry(padded, "fingerprint", metrics, "Computed from the whole log, with no frames.")


def learner_entry(padded: PaddedLog) -> dict[str, Any]:
    """`learned`, which has no closed form, with blank figures."""
    blank = {"error": Metric(), "prior_error": Metric()}
    return _entry(padded, "learned", blank, "Not run, as only a sample of the log is emulated.")


def _entry(
    padded: PaddedLog, attack: str, metrics: Mapping[str, Metric], method: str
) -> dict[str, Any]:
    return {
        "attack": attack,
        "stage": padded.log.stage.name,
        "taps": [padded.log.stage.user_link],
        "sees": "sizes",
        "phases": PHASES,
        "direction": "both",
        "rogues": [0, 0],
        "frames": 0,
        "claim": None,
        "verdict": None,
        "reason": None,
        "follows_from": None,
        "sample_factor": None,
        "in_model": False,
        "beyond": [],
        "metrics": {name: structs.asdict(metric) for name, metric in metrics.items()},
        "learned": method,
        "granted": None,
        "repair": None,
        "details": {},
    }
