"""Asks the adversary about each secret, and scores one guess for each question."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Final

import numpy as np

from edgeemu.attacks.learned.answers import NO_LESSON, Lesson
from edgeemu.attacks.learned.coverage import Coverage
from edgeemu.attacks.learned.view.questions import Examiner
from edgeemu.attacks.scoring.fairness import beyond_model, links_in_use
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.attacks.scoring.guesses import GuessScorer
from edgeemu.maths import Ints
from edgeemu.scenario.model import Adversary
from edgeemu.scheme.claim import Claim, Doubt
from edgeemu.scheme.metrics import Mean, Metric
from edgeemu.scheme.serving.stage import ServingStage
from edgeemu.trace.batch import Batch

MOST_NAMED: Final = 4
"""Features or places in one sentence. `details` has them all."""


class LearnedScorer(GuessScorer):
    """It tells the adversary when each request was made, and never which frames belong to it."""

    def __init__(self, stage: Any, adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self._examiner = Examiner(stage, self.access.sees)
        self._prior_error = Mean(0, 1, skewed=stage.skewed_units)
        self._gain = Mean(-1, 1, skewed=stage.skewed_units)
        self._lesson: Lesson | None = None
        self._coverage = Coverage(stage, self.access)
        # From `_first` on, `_owners` is by question. Answers wait here until the secret is logged.
        self._waiting = np.empty((4, 0), np.int64)
        self._times = np.empty(0, np.int64)  # of the same questions as `_owners`

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any]:
        questions, owners = self._examiner.ask(batch)
        self._coverage.asked(questions.time)
        self._owners = np.concatenate([self._owners, owners])
        self._times = np.concatenate([self._times, questions.time])
        return {"of": self.stage.secret.of, "questions": vars(questions)}

    def feed(self, batch: Batch, rows: Ints) -> None:
        self._coverage.feed(batch.frames, rows)

    def score(self, answer: Any) -> None:
        for answers in answer:
            self._lesson = answers.lesson
            owners = self._owners[answers.numbers - self._first]
            times = self._times[answers.numbers - self._first]
            self._owners = self._owners[len(owners) :]
            self._times = self._times[len(owners) :]
            self._first += len(owners)
            answered = [owners, answers.guesses, answers.priors, times]
            self._waiting = np.hstack([self._waiting, answered])
        truth = self._examiner.secrets.of(self._waiting[0])
        owners, guesses, priors, times = self._waiting[:, truth != 0]
        self._waiting = self._waiting[:, truth == 0]
        truth = truth[truth != 0]
        if len(truth):
            units = self.stage.units(owners)
            self.error.add(guesses != truth, units)
            self._prior_error.add(priors != truth, units)
            self._gain.add((priors != truth).astype(int) - (guesses != truth), units)
            secrets = self._examiner.secrets
            told = times if self.stage.secret.of == "request" else None
            secrets.save(self.guess_log, owners, secrets.decode(guesses), time=told)

    def finish(self, published: Mapping[str, Any]) -> Finding:
        general = super().finish(published)
        error = general.metrics["error"]
        prior = self._prior_error.metric()
        gain = self._gain.metric()
        lesson = self._lesson or NO_LESSON
        metrics = {"error": error, "prior_error": prior}
        sentences = [general.learned]
        claim = general.claim
        if claim is None and not self._coverage.heard:  # a figure would be read as safety
            metrics["error"] = Metric()
            sentences = ["It heard nothing to guess from. Change its taps, phases or direction."]
        elif prior.measured is not None:
            sentences += [f"The prior alone gives {1 - prior.measured:.1%}.", _flows(lesson)]
        if claim is not None and claim.metric not in metrics:
            sentences.append(f"There is no verdict: the claim is on {claim.metric}, not on error.")
            claim = None
        equal_views = lesson.varied and not lesson.depends_on
        if claim is not None and equal_views:
            claim = _with_power(claim, error)
        doubts = []
        if claim is not None and gain.measured is not None:
            gained = gain.low is not None and gain.low > 0
            doubts = [] if gained else _doubts_about_the_prior(lesson, claim, prior)
            doubts = doubts or _doubts_unless_views_are_equal(lesson)
            doubts += self._coverage.doubts(equal_views=equal_views)
            if claim.broken_by(prior):
                sentences.append("Even a guess without the view is better than the claim allows.")
        sentences += [self._coverage.remark(), self._judged_alone()]
        details = {"features": lesson.features, "depends_on": lesson.depends_on}
        return Finding(
            metrics,
            claim,
            " ".join(filter(None, sentences)),
            in_model=True,
            details=details | {"unused": lesson.unused, "gain": gain},
            granted=self._granted(),
            doubts=doubts if self._coverage.heard else [],
            beyond=self._beyond(),
            evidence=None if claim is None else self._coverage.heard,
        )

    def _judged_alone(self) -> str:
        why = self.stage.requests.dependence if isinstance(self.stage, ServingStage) else None
        if why is None:
            return ""
        return (
            f"It judged each request alone, though {why}: an attack that links them may do better."
        )

    def _granted(self) -> str:
        if self.stage.secret.of == "node":
            return ""
        who = ", and by whom" if self._examiner.tells_who else ""
        return f"It was told when each request was made{who}."

    def _beyond(self) -> list[str]:
        beyond = beyond_model(self.access, self.stage.model, links_in_use(self.stage))
        told = self.stage.secret.of == "request" and self.stage.grants_request_times is not True
        if self.stage.model is not None and told:
            beyond.append(
                "It is told the requests' times and weighs several frames together, which the "
                "authors' adversary does not."
            )
        return beyond


def _with_power(claim: Claim, error: Metric) -> Claim:
    """Equal views leave nothing for any attack to find, whatever `unprotected` says."""
    doubted = any(doubt.test == "power" for doubt in claim.doubts(error))
    return replace(claim, unprotected=0.0) if doubted or claim.unprotected is None else claim


def _doubts_about_the_prior(lesson: Lesson, claim: Claim, prior: Metric) -> list[Doubt]:
    """Where the traffic adds nothing, a break may not be the scheme's fault."""
    if lesson.prior_is_told and claim.broken_by(prior):
        why = (
            "what it is told with each question breaks the claim by itself, and the traffic adds "
            'nothing. Use sees = "sizes", or a secret that the node does not give away.'
        )
        return [Doubt("evidence", why, voids=True)]
    if claim.broken_by(prior) and lesson.worst_prior_error >= claim.bound:
        why = (
            "a blind guess breaks the claim in this run but not in every rehearsal, and the "
            "traffic adds nothing. The secrets may share one draw. Try other seeds."
        )
        return [Doubt("evidence", why, voids=True)]
    return []


def _doubts_unless_views_are_equal(lesson: Lesson) -> list[Doubt]:
    """To have found no leak, or a small one, says nothing of what a cleverer attack would read."""
    if not lesson.varied:
        why = (
            "it could not rehearse with other secrets. Draw them from the workload, or with "
            "`dice` or `random`."
        )
        return [Doubt("power", why)]
    if not lesson.depends_on:
        return []
    why = (
        f"other secrets change {_some(lesson.depends_on)}, and a learner cannot vouch for what it "
        "failed to read there. Write an attack that knows the protocol."
    )
    return [Doubt("power", why)]


def _flows(lesson: Lesson) -> str:
    sentences = []
    if lesson.features:
        sentences.append(f"It went by {_some(lesson.features)}.")
    if lesson.unused:
        cause = "the secrets" if lesson.same_coins else "the secrets or the nodes' coins"
        sentences.append(
            f"It could not use what else changes with {cause}: {_some(lesson.unused)}."
        )
    if lesson.varied and not lesson.depends_on:
        sentences.append("In its rehearsals, other secrets left the view just the same.")
    return " ".join(sentences)


def _some(phrases: list[str]) -> str:
    more = len(phrases) - MOST_NAMED
    *others, last = [*phrases[:MOST_NAMED], f"{more} more"] if more > 0 else phrases
    return f"{', '.join(others)} and {last}" if others else last
