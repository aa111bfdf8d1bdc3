"""How good the survey's estimate is, and its reports as trials for the `epsilon` audit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from edgeemu.extend import (
    DRAWN_FILES,
    USER,
    Batch,
    Catalog,
    Meter,
    Metric,
    Outcome,
    Picture,
    Secret,
    Secrets,
    Series,
    Trials,
    role,
)
from edgeemu.maths import Bools, Floats, Ints, grown
from edgeemu.maths.dbitflip import privacy_loss, projected
from edgeemu.protocols.survey.messages import Estimated, Report
from edgeemu.protocols.survey.messages.reports import Questionnaire, Reports, first_of
from edgeemu.protocols.survey.messages.tally import SeenReports
from edgeemu.protocols.survey.settings import SurveyConfig


class SurveyMeter(Meter):
    """Sets the provider's estimate against the true popularity."""

    def __init__(self, config: SurveyConfig, catalog: Catalog) -> None:
        self._config = config
        self._catalog = catalog
        self._arrived = 0

    def feed(self, batch: Batch) -> None:
        estimated = batch.facts(Estimated)
        for arrived, raw in zip(estimated["arrived"], estimated["raw"], strict=True):
            self._arrived = int(arrived)
            self._raw = np.frombuffer(raw)

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        if not self._arrived:
            return Outcome(self._metrics(max_error=None), notes=["No report was counted."])
        catalog = self._catalog
        max_error = float(np.abs(self._raw - catalog.popularity).max())
        by_id = {catalog.id(file): share for file, share in enumerate(self._raw.tolist())}
        notes = []
        if self._arrived != self._config.reports:
            notes.append(
                "max_error has no prediction, since reports were lost or fake ones were added."
            )
        return Outcome(self._metrics(max_error), {"raw_estimate": by_id}, [self._picture()], notes)

    def _metrics(self, max_error: float | None) -> dict[str, Metric]:
        config = self._config
        mechanism = config.mechanism
        distinct_reports = config.reporters * config.releases
        expected_error = None
        if self._arrived == config.reports:
            expected_error = mechanism.mean_max_error(
                self._catalog.popularity, config.reporters, distinct_reports
            )
        spent = privacy_loss(mechanism.epsilon, mechanism.bits) * config.releases
        return {
            "reports": Metric(self._arrived, predicted=config.reports),
            "max_error": Metric(max_error, predicted=expected_error),
            "epsilon_spent": Metric(predicted=spent),
        }

    def _picture(self) -> Picture:
        truth = self._catalog.popularity[:DRAWN_FILES]
        ranks = np.arange(1.0, len(truth) + 1).tolist()
        series = [
            Series("true", ranks, truth.tolist()),
            Series("raw estimate", ranks, self._raw[:DRAWN_FILES].tolist(), "points"),
            Series("projected", ranks, projected(self._raw)[:DRAWN_FILES].tolist(), "steps"),
        ]
        return Picture("Estimate against truth", "file, by rank", "popularity", series)


class SurveyTrials(Trials):
    """Users who were asked about their preference, each as a log likelihood ratio.

    The questions of a report are taken two by two. The coin picks them whatever the user prefers,
    and all files get the same noise, so every pair is an audit of the same two neighbouring
    inputs: preferring its first file, or its second. The ratio is in steps of ε/2: the vote for
    the first less the vote for the second, where a 1 is +1 and a 0 is −1.

    ε is claimed for one report, so a release is a user's first. With `memoize` it is claimed for
    all rounds together, and a release is the sum over them.
    """

    remedy = "Raise survey.reporters or survey.bits, or lower survey.epsilon."

    def __init__(self, secret: Secret, config: SurveyConfig) -> None:
        self.epsilon = config.mechanism.epsilon
        self._last_round = config.rounds - 1 if config.memoize else 0
        self._secrets = Secrets(secret)
        self._seen = SeenReports()
        self._sums = np.zeros(0)  # by user

    def feed(self, batch: Batch) -> tuple[Bools, Floats]:
        self._secrets.feed(batch)
        frames = batch.frames
        rows = np.flatnonzero(frames.of(Report) & (role(frames.sender) == USER))
        inputs = [np.empty(0, bool)]
        outputs = [np.empty(0)]
        frame_rows = [np.empty(0, np.int64)]
        decoded = frames.decode(Report, rows)
        rounds = np.array([report.round for report in decoded], np.int64)
        for round in np.unique(rounds[rounds <= self._last_round]).tolist():
            # They stay in the order of their frames, which is the same wherever batches end.
            these = np.flatnonzero(rounds == round)
            sent = Reports.of(frames.sender[rows[these]], [decoded[row] for row in these])
            reports = self._seen.fresh(round, sent)
            if not len(reports.senders):
                continue
            users, prefers_first, ratios = self._read(reports, batch.published)
            self._sums = grown(self._sums, int(users.max(initial=0)) + 1)
            self._sums[users] += ratios
            if round == self._last_round:
                inputs.append(prefers_first)
                outputs.append(self._sums[users])
                frame_rows.append(rows[these[first_of(sent.senders, USER + users)]])
        self.frame_rows = np.concatenate(frame_rows)
        return np.concatenate(inputs), np.concatenate(outputs)

    def _read(self, reports: Reports, published: Mapping[str, Any]) -> tuple[Ints, Bools, Floats]:
        """The users who are trials, whether each prefers its pair's first file, and its ratio."""
        questionnaire = Questionnaire.published(published)
        asked, said = questionnaire.read(0, reports.senders, reports.answers)
        users = reports.senders - USER
        secrets = self._secrets.of(users)
        if not questionnaire.mechanism.private:  # there are no questions, so take files 0 and 1
            zero, one = (secrets == self._secrets.encode({"file": file}) for file in (0, 1))
            trials = zero | one
            return users[trials], zero[trials], np.where(asked[trials, 0] == 0, 1.0, -1.0)
        as_secrets = self._secrets.encode({"file": asked.ravel()}).reshape(asked.shape)
        preferred = as_secrets == secrets[:, None]
        votes = np.where(said, 1.0, -1.0)
        if asked.shape[1] == 1:  # the other input is any file that was not asked about
            return users, preferred[:, 0], votes[:, 0]
        paired = asked.shape[1] // 2 * 2
        rows, places = np.nonzero(preferred[:, :paired])
        first = places // 2 * 2
        return users[rows], places == first, votes[rows, first] - votes[rows, first + 1]
