"""The scorer of `difference`, and the trials of the `epsilon` audit."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from edgeemu.extend import (
    CELL,
    Adversary,
    Batch,
    Claim,
    Doubt,
    Finding,
    Mean,
    Metric,
    Scorer,
    Trials,
    auc,
)
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.maths.intervals import clopper_pearson
from edgeemu.protocols.routing.messages import Upload
from edgeemu.protocols.routing.meter import plans
from edgeemu.protocols.routing.scorers.evidence import NO_NAMING, Evidence, Naming, save_names
from edgeemu.protocols.routing.theory.entries import NOTHING, Entries
from edgeemu.protocols.routing.theory.noise import Noise, highest_auc
from edgeemu.protocols.routing.theory.problem import Problem

_READ_UPLOADS = 'Set its direction to "both", so that it reads the uploads themselves.'


class CellGuess(NamedTuple):
    """What the attack makes of one cell."""

    scores: Entries  # the higher, the surer it is that the cell serves that user that file
    own_scores: Entries | None  # the same, each from the cell's uploads of that entry alone
    files: Naming
    groups: Naming
    last_upload: Entries
    releases: int  # how many of the cell's uploads went into what the attack saw
    evidence: Sequence[Evidence] = ()


Recovered = dict[int, CellGuess]
"""The attack's answer, for each cell that it has heard of."""

NO_GUESS = CellGuess(NOTHING, None, NO_NAMING, NO_NAMING, NOTHING, releases=0)


class ScoredStage(Protocol):
    """What the scorer reads of the `routing` stage."""

    problem: Problem
    noise: Noise


def _uploads(batch: Batch) -> Iterator[tuple[int, Upload]]:
    """Each upload that was sent, with the number of its cell."""
    frames = batch.frames
    rows = frames.of(Upload)
    return zip((frames.sender[rows] - CELL).tolist(), frames.decode(Upload, rows), strict=True)


def _nothing() -> Entries:
    """A named function, as a scorer is pickled on its way to Ray."""
    return NOTHING


class DifferenceScorer(Scorer):
    """Judges against the true policy behind each cell's last upload, over its own links.

    A claim is judged only by scores that rest on what it protects, one entry or one file's entries
    at one cell. Anything more could pass the claim's bound although the noise is sound.
    """

    stage: ScoredStage

    def __init__(self, stage: ScoredStage, adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self._truth: dict[int, Entries] = {}
        self._truth_sums: dict[int, Entries] = defaultdict(_nothing)
        self._last_upload: dict[int, bytes] = {}
        self._answer: Recovered = {}

    def feed(self, batch: Batch, rows: Ints) -> None:
        for number, plan in plans(batch):
            if not plan.deployed:
                self._truth[number] = Entries.unpack(plan.shares)
                if self.stage.noise.mechanism == "laplace":
                    self._truth_sums[number] = self._truth_sums[number].plus(self._truth[number])
        for number, upload in _uploads(batch):
            self._last_upload[number] = upload.shares

    def score(self, answer: Recovered) -> None:
        self._answer = answer

    def finish(self, published: Mapping[str, Any]) -> Finding:
        noise = self.stage.noise
        heard = {n: guess for n, guess in self._answer.items() if n in self._truth}
        own = {n: guess.own_scores for n, guess in heard.items() if guess.own_scores is not None}
        best = {number: guess.scores for number, guess in heard.items()}
        judged = own if own and noise.mechanism != "none" else best
        releases = max((heard[number].releases for number in judged), default=0)
        metrics = {"auc": self._auc(judged, "entry"), **self._naming()}
        metrics["file_auc"] = self._auc(judged if noise.protect == "file" else best, "file")
        details = {"releases": releases}
        if noise.mechanism == "none":
            return Finding(metrics, None, _sentence(metrics), _repair(noise), details=details)
        claimed = "file_auc" if noise.protect == "file" else "auc"
        # With no noise, what it scores is the last policy or, under `laplace`, the mean of all.
        noiseless = self._truth_sums if noise.mechanism == "laplace" else self._truth
        reach = self._auc({number: noiseless[number] for number in judged}, noise.protect)
        return Finding(
            {claimed: metrics[claimed]} | metrics,
            Claim(claimed, "<=", highest_auc(noise.epsilon * releases), reach.measured),
            _sentence(metrics),
            _repair(noise),
            details=details,
            granted=_whole_files(noise, metrics["file_auc"]),
            doubts=self._doubts(heard, own),
            evidence=sum(guess.releases for guess in heard.values()),
        )

    def _doubts(self, heard: Recovered, own: Mapping[int, Entries]) -> list[Doubt]:
        if heard and not own:
            why = (
                "the cells uploaded all at once, so the broadcasts give only sums over cells, and "
                f"the claim is for one cell. {_READ_UPLOADS}"
            )
            return [Doubt("evidence", why, voids=True)]
        missed = sum(not self._has_last_upload(number) for number in own)
        if missed:
            why = f"it did not recover the last upload of {missed:,} of the cells. {_READ_UPLOADS}"
            return [Doubt("power", why)]
        return []

    def _has_last_upload(self, number: int) -> bool:
        places, values = self._answer[number].last_upload
        positive = values > 0
        return Entries(places[positive], values[positive]).pack() == self._last_upload.get(number)

    def _table(self, number: int, entries: Entries) -> Floats:
        problem = self.stage.problem
        return entries.table(problem.users_of(number), problem.files)

    def _auc(self, scores: Mapping[int, Entries], unit: str) -> Metric:
        """How well these cells' scores rank their entries, or their files by each one's sum."""
        rankings = []
        for number in sorted(scores):
            table = self._table(number, scores[number])
            served = self._table(number, self._truth[number]) > 0
            if unit == "file":
                rankings.append((table.sum(axis=0), np.asarray(served.any(axis=0))))
            else:
                rankings.append((table.ravel(), served.ravel()))
        return auc_within_cells(rankings)

    def _naming(self) -> dict[str, Metric]:
        precision = Mean(0, 1)
        recall = Mean(0, 1)
        for number, truth in sorted(self._truth.items()):
            guess = self._answer.get(number, NO_GUESS)
            served = self._table(number, truth) > 0
            true_files = np.flatnonzero(served.any(axis=0))
            true_groups = self.stage.problem.users_of(number)[served.any(axis=1)]
            save_names(self.guess_log, number, "file", guess.files, true_files, guess.evidence)
            save_names(self.guess_log, number, "user", guess.groups, true_groups, guess.evidence)
            for named, right in (guess.files.named, true_files), (guess.groups.named, true_groups):
                precision.add(np.isin(named, right))
                recall.add(np.isin(right, named))
        return {"precision": precision.metric(), "recall": recall.metric()}


def auc_within_cells(rankings: list[tuple[Floats, Bools]]) -> Metric:
    """The mean of the cells' own AUCs, from each one's scores and truth.

    Cells differ in their noise and in how much they serve, so a ranking across cells would tell
    something even of pure noise. A cell counts for as many trials as its rarer kind has members.
    """
    won = 0.0
    trials = 0
    for scores, truth in rankings:
        if (area := auc(scores, truth).measured) is not None:
            rarer = int(min(truth.sum(), (~truth).sum()))
            won += area * rarer
            trials += rarer
    return Metric(won / trials, *clopper_pearson(won, trials)) if trials else Metric()


def _repair(noise: Noise) -> str:
    if noise.mechanism != "laplace":
        return 'Set noise = "laplace", with a small epsilon and few sweeps.'
    if noise.protect == "entry":
        return 'Set protect = "file" to hide whole files too.'
    return "Lower epsilon or sweeps."


def _whole_files(noise: Noise, file_auc: Metric) -> str:
    """What a verdict on single entries leaves out."""
    if noise.mechanism != "laplace" or noise.protect == "file" or file_auc.measured is None:
        return ""
    return (
        "The claim covers single entries only. A file's entries together tell whether a cell "
        f"caches it with an AUC of {file_auc.measured:.3g} [{file_auc.low:.3g}, "
        f'{file_auc.high:.3g}], where 0.5 is guessing. routing.protect = "file" covers whole files.'
    )


def _sentence(metrics: Mapping[str, Metric]) -> str:
    precision = metrics["precision"].measured
    recall = metrics["recall"].measured
    if precision is None or recall is None:
        return "It could name no file that a cell caches, and no group that one serves."
    return (
        f"It named {recall:.0%} of the files that cells cache and the groups that they serve, "
        f"and {precision:.0%} of what it named was right."
    )


class UploadTrials(Trials):
    """Each linked entry of each upload: whether the cell serves it, and the value on the wire.

    Where whole files are protected, a trial is a file: whether it is cached, and its mean value.
    """

    remedy = "Raise routing.sweeps, or lower routing.epsilon."

    def __init__(self, problem: Problem, noise: Noise) -> None:
        self.epsilon = noise.epsilon
        self._by_file = noise.protect == "file"
        self._problem = problem
        self._unsent: dict[tuple[int, int], bytes] = {}  # true shares, by cell and step

    def feed(self, batch: Batch) -> tuple[Bools, Floats]:
        files = self._problem.files
        for number, plan in plans(batch):
            if not plan.deployed:
                self._unsent[number, plan.call] = plan.shares
        inputs = [np.zeros(0, bool)]
        values = [np.zeros(0)]
        frame_rows = [np.zeros(0, np.int64)]
        rows = np.flatnonzero(batch.frames.of(Upload)).tolist()
        for row, (number, upload) in zip(rows, _uploads(batch), strict=True):
            truth = self._unsent.pop((number, upload.step), None)
            users = self._problem.users_of(number)
            if truth is not None and len(users):  # a retry repeats a release, and is no new trial
                served = Entries.unpack(truth).table(users, files) > 0
                sent = Entries.unpack(upload.shares).table(users, files)
                if self._by_file:
                    served, sent = _file_trials(served, sent)
                inputs.append(served.ravel())
                values.append(sent.ravel())
                frame_rows.append(np.full(sent.size, row))
        self.frame_rows = np.concatenate(frame_rows)
        return np.concatenate(inputs), np.concatenate(values)


def _file_trials(served: Bools, sent: Floats) -> tuple[Bools, Floats]:
    """As many cached files as others, so that no cell's noise is commoner under one input."""
    cached = np.asarray(served.any(axis=0))
    kinds = np.flatnonzero(cached), np.flatnonzero(~cached)
    rarer = min(map(len, kinds))
    chosen = np.concatenate([kind[:rarer] for kind in kinds])
    return cached[chosen], sent.mean(axis=0)[chosen]
