"""Attacks on the survey: learning users' preferences, and bending the estimate."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from edgeemu.extend import USER, Access, Attack, Brief, View, role
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.survey.messages import Bundle, Call, Report
from edgeemu.protocols.survey.messages.reports import Answers, Questionnaire, Reports, first_of
from edgeemu.protocols.survey.messages.tally import SeenReports
from edgeemu.protocols.survey.scorers import PoisonScorer, PreferenceScorer, Profiles
from edgeemu.protocols.survey.settings import PoisonSettings, PreferenceSettings
from edgeemu.protocols.survey.theory.inference import guess_each

VOTES_AT_ONCE = 1 << 18
MANY_FAKES = 0.05  # as a share of the reporters


class Preference(Attack[PreferenceSettings]):
    """Guesses each user's preferred file from all of its reports, by the MAP rule."""

    name = "preference"
    stage = "survey"
    scorer = PreferenceScorer
    needs = "payloads"
    access = Access(taps=["macro"], sees="payloads")
    model = Access(taps=["macro", "core"], sees="payloads")
    reads = (Report, Bundle)
    harmless = (Call,)  # it is published too, and is made before any user speaks

    def __init__(self, brief: Brief[PreferenceSettings]) -> None:
        super().__init__(brief)
        self.prior: Floats = np.empty(0)
        self.seen = SeenReports()
        self.held: list[Reports] = []
        self.places: list[Ints] = []  # of the frames that brought them

    def observe(self, view: View) -> list[Profiles] | None:
        self.prior = view.granted.get("popularity", self.prior)
        if "call" not in view.published:
            return None
        questionnaire = Questionnaire.published(view.published)
        self.questionnaire = questionnaire
        for reports, senders, rows in _overheard(view):
            honest = reports.only(role(reports.senders) == USER)
            self.held.append(self.seen.fresh(reports.round, honest))
            self.places.append(view.first + rows[first_of(senders, self.held[-1].senders)])
        # Where no user will have more to say, there is no need to keep its report.
        return self.finish() if questionnaire.call.rounds == 1 else None

    def finish(self) -> list[Profiles] | None:
        held = [each for each in self.held if len(each.senders)]
        places = np.concatenate([np.empty(0, np.int64), *self.places])
        self.held = []
        self.places = []
        if not held:
            return None
        senders = np.concatenate([each.senders for each in held])
        order = np.argsort(senders, kind="stable")
        releases = np.repeat(
            [self.questionnaire.release(each.round) for each in held],
            [len(each.senders) for each in held],
        )
        answers = np.concatenate([each.answers for each in held])
        _, starts, counts = np.unique(senders[order], return_index=True, return_counts=True)
        most_votes = int(counts.max()) * self.questionnaire.call.bits
        users_at_once = max(1, VOTES_AT_ONCE // most_votes)
        blocks = np.split(order, starts[users_at_once::users_at_once])
        return [
            self.profile(releases[rows], senders[rows], answers[rows], places[rows])
            for rows in blocks
        ]

    def profile(self, releases: Ints, senders: Ints, answers: Answers, places: Ints) -> Profiles:
        """Guesses for the senders, who come in rising order. A repeated report counts once."""
        users, rounds = np.unique(senders, return_counts=True)
        repeats = np.append(False, (np.diff(senders) == 0) & (np.diff(releases) == 0))
        altered = repeats & (answers != np.roll(answers, 1, axis=0)).any(axis=1)
        releases = releases[~repeats]
        senders = senders[~repeats]
        asked, said = self.questionnaire.read(releases, senders, answers[~repeats])
        if self.questionnaire.mechanism.private:
            files = guess_each(self.prior, self.questionnaire.call.epsilon, senders, asked, said)
        else:
            files = asked[:, 0]
        return Profiles(users, files, rounds, senders, releases, int(altered.sum()), places)


def _overheard(view: View) -> Iterator[tuple[Reports, Ints, Ints]]:
    """Reports of one round, with their senders and their rows in the order of the view."""
    singles = np.flatnonzero(view.of(Report))
    decoded = view.decode(Report, singles)
    rounds = np.array([report.round for report in decoded], np.int64)
    for reports in Reports.by_round(view.sender[singles], decoded):
        rows = singles[rounds == reports.round]
        yield reports, view.sender[rows], rows
    bundles = np.flatnonzero(view.of(Bundle))
    for row, bundle in zip(bundles, view.decode(Bundle, bundles), strict=True):
        reports = Reports.unbundled(bundle)
        yield reports, reports.senders, np.full(len(reports.senders), row)


class Poison(Attack[PoisonSettings]):
    """Adds fake users whose crafted reports promote one file. It needs no tap."""

    name = "poison"
    stage = "survey"
    scorer = PoisonScorer
    access = Access(sees="payloads")
    reads = (Call,)

    @classmethod
    def variants(cls, stage: Any) -> Sequence[Mapping[str, Any]]:
        many = int(MANY_FAKES * stage.config.reporters)
        return [{"fake_users": many}] if many > PoisonSettings().fake_users else []
