"""Feeds one adversary its view, and has its answers scored. Live runs and replays share it."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from edgeemu.attacks.attack import Attack, Brief, Rehearsal, Scorer
from edgeemu.attacks.listening import Listening
from edgeemu.attacks.scoring.fairness import beyond_model, links_in_use
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.attacks.scoring.verdict import Exposure, judge
from edgeemu.engine import index
from edgeemu.errors import InputError, RunError
from edgeemu.maths import Ints
from edgeemu.scenario.model import Adversary
from edgeemu.scenario.schema.settings import dump
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import PHASES, Batch
from edgeemu.trace.store.guess_log import GuessLog, guesses_path
from edgeemu.trace.view import LEVELS, View


@dataclass(frozen=True)
class PreparedAttack:
    """A checked adversary, with both sides of its attack."""

    adversary: Adversary
    attack: type[Attack[Any]]
    brief: Brief[Any]
    scorer: Scorer
    stage: Stage[Any]


def prepare(
    adversary: Adversary,
    attack: type[Attack[Any]],
    stage: Stage[Any],
    first_rogue: int,
    rehearsal: Callable[[], Rehearsal],
) -> PreparedAttack:
    """Refuses an adversary that cannot work, and writes the brief of one that can."""
    access = adversary.access
    catalog = stage.catalog
    topology = stage.topology
    if LEVELS.index(access.sees) < LEVELS.index(attack.needs):
        raise InputError(
            f"adversary.{adversary.name}.sees: {access.attack} needs more than {access.sees}. "
            f'Set it to "{attack.needs}".'
        )
    scorer = attack.scorer(stage, adversary)
    scorer.addresses = range(first_rogue, first_rogue + scorer.rogues())
    brief = Brief(
        adversary.settings,
        access,
        files=catalog.files,
        payload=catalog.payload,
        cells=topology.cells,
        users=topology.users,
        rogues=scorer.addresses,
        rehearse=rehearsal() if attack.rehearses else None,
    )
    return PreparedAttack(adversary, attack, brief, scorer, stage)


class AttackHandle(Protocol):
    """An attack, here or in another process. Each call returns a way to wait for its answer."""

    def observe(self, view: View) -> Callable[[], Any]: ...
    def finish(self) -> Callable[[], Any]: ...


class LocalAttack:
    """An attack in this process."""

    def __init__(self, attack: type[Attack[Any]], brief: Brief[Any]) -> None:
        self._attack = attack(brief)

    def observe(self, view: View) -> Callable[[], Any]:
        return lambda: self._attack.observe(view)

    def finish(self) -> Callable[[], Any]:
        return self._attack.finish


@contextmanager
def blaming(who: str) -> Iterator[None]:
    """Names `who` in any failure."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = getattr(error, "cause", None) or error  # as Ray wraps it
        what = str(cause) if isinstance(cause, RunError) else f"{type(cause).__name__}: {cause}"
        raise RunError(f"{who} failed: {what}") from error


class AttackRun:
    """Call `show` and then `score` for each batch of the adversary's stage, and then `finish`."""

    def __init__(
        self, prepared: PreparedAttack, handle: AttackHandle, folder: Path | None = None
    ) -> None:
        """Its guesses are saved in `folder`, if there is one."""
        self.prepared = prepared
        self._guess_log = GuessLog(folder and guesses_path(folder, prepared.adversary.name))
        prepared.scorer.guess_log = self._guess_log
        self._handle = handle
        self.listening = Listening(prepared.stage, prepared.adversary.access, prepared.brief.rogues)
        self._who = f"adversary {prepared.adversary.name}"
        self._shown: tuple[Batch, Ints, Callable[[], Any]] | None = None
        self._exposure = Exposure()

    def show(self, batch: Batch) -> Mapping[str, Any] | None:
        """Sends the adversary its view of a batch. Returns the side knowledge that went with it."""
        with blaming(self._who):
            view, rows = self.listening.cut(batch)
            self._guess_log._show(batch.frames, rows)
            granted = self.prepared.scorer.grant(batch, rows)
            view = replace(view, published=batch.published, granted=granted or {})
            self._shown = (batch, rows, self._handle.observe(view))
            self._exposure.add(batch, rows, granted)
        return granted

    def score(self) -> None:
        """Waits for the answer to the last view, and scores it."""
        assert self._shown is not None
        batch, rows, answer = self._shown
        self._shown = None
        with blaming(self._who):
            self.prepared.scorer.feed(batch, rows)
            self._score(answer())

    def finish(self, published: Mapping[str, Any]) -> dict[str, Any]:
        """The adversary's entry in `result.json`."""
        access = self.prepared.adversary.access
        with blaming(self._who):
            self._score(self._handle.finish()())
            finding = self.prepared.scorer.finish(published)
            stage = self.prepared.stage
            ruling = judge(finding, self.prepared.attack, self._exposure, stage)
            beyond = self._beyond(finding, published)
        self.close()
        claim = finding.claim
        return {
            "attack": access.attack,
            "stage": access.stage,
            "taps": access.taps,
            "sees": access.sees,
            "phases": access.phases or PHASES,
            "direction": access.direction,
            **{key: value for key, value in dump(access).items() if key in ("at", "range")},
            "rogues": [index(self.prepared.brief.rogues.start), len(self.prepared.brief.rogues)],
            "frames": self._exposure.frames,
            "claim": claim and str(claim),
            "follows_from": claim and claim.follows_from,
            "verdict": ruling.verdict,
            "reason": ruling.reason,
            "sample_factor": ruling.sample_factor,
            "in_model": not beyond,
            "beyond": beyond,
            "metrics": finding.metrics,
            "learned": finding.learned,
            "granted": finding.granted,
            "repair": finding.repair,
            "details": finding.details,
        }

    def close(self) -> None:
        """Saves the guesses so far, and takes no more."""
        self._guess_log._close()

    def _beyond(self, finding: Finding, published: Mapping[str, Any]) -> list[str]:
        """The access, the side knowledge and the scenario must all meet the authors' premises."""
        access = self.prepared.adversary.access
        beyond = list(finding.beyond)
        if inspect.ismethod(self.prepared.stage.beyond):  # and not a plug-in's own attribute
            beyond += self.prepared.stage.beyond(published, access)
        if finding.in_model is None:
            beyond = (
                beyond_model(access, self.prepared.attack.model, links_in_use(self.prepared.stage))
                + beyond
            )
        elif not finding.in_model and not beyond:
            beyond = ["Its scorer marks it as stronger than the scheme's authors assumed."]
        return list(dict.fromkeys(beyond))

    def _score(self, answer: Any) -> None:
        if answer is not None:
            self.prepared.scorer.score(answer)
