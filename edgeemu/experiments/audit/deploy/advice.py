"""What an audit has settled on, as far as deploying it goes."""

from dataclasses import dataclass

from edgeemu.experiments.audit.findings import Findings
from edgeemu.scheme.sizes.padding import PaddingRule
from edgeemu.scheme.sizes.padding.rule import TLS_RECORD


@dataclass(frozen=True)
class Advice:
    """One defence, and beside it `block`, which is the only padding that nginx has built in."""

    name: str
    rule: PaddingRule
    hide_hits: bool
    is_recommended: bool
    """If not, it is only the nearest to the targets."""
    header: int
    """The bytes of header that were added to each logged size."""
    longest: int
    """The longest reply, header included."""
    block: int = TLS_RECORD
    block_figures: tuple[float, float] | None = None
    """The share of files named under `block`, and its share of extra bytes."""

    @classmethod
    def of(cls, findings: Findings) -> "Advice":
        """For the defence that `best.toml` holds."""
        stage = findings.subject.stage
        defence = findings.best.defence
        today = findings.trials[0]
        figures = (
            (trial.named, trial.extra_bytes(today))
            for trial in findings.trials
            if trial.defence.padding == "block" and trial.named is not None
        )
        return cls(
            name=defence.name,
            rule=defence.rule,
            hide_hits=defence.hide_hits,
            is_recommended=findings.recommended is not None,
            header=findings.subject.header,
            longest=int(stage.fitted_to.lengths.max()) if findings.subject.has_sizes else 0,
            block=stage.settings.block,
            block_figures=next(figures, None),
        )

    @property
    def pads(self) -> bool:
        return self.rule.padding != "none"

    @property
    def pads_bodies(self) -> bool:
        return self.rule.padding not in ("none", "block")

    @property
    def record(self) -> int:
        """TLS pads each record apart, which equals padding the reply only if a block divides it."""
        return self.block if TLS_RECORD % self.block == 0 else TLS_RECORD
