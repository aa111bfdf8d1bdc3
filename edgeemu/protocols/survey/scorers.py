"""The scorers of the survey's attacks."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from edgeemu.extend import (
    USER,
    Adversary,
    Appraisal,
    Batch,
    Claim,
    Doubt,
    Finding,
    InputError,
    Mean,
    Metric,
    Node,
    RawEstimate,
    Scorer,
    Secrets,
    Stage,
    nearest,
    role,
)
from edgeemu.maths import Bools, Ints
from edgeemu.maths.intervals import CONFIDENCE, clopper_pearson
from edgeemu.protocols.survey.messages import Bundle
from edgeemu.protocols.survey.messages.reports import Questionnaire, Reports
from edgeemu.protocols.survey.messages.tally import Tally
from edgeemu.protocols.survey.nodes import FakeUsers
from edgeemu.protocols.survey.settings import REPORTS, SurveyConfig, SurveySettings
from edgeemu.protocols.survey.theory.inference import (
    guess_each,
    poison_gain,
    success,
    success_bound,
)

MOST_PREDICTIONS = 50  # each different count of tapped reports takes a sum of its own


@dataclass(frozen=True)
class Profiles:
    """The guesses at some users' preferences, and the reports behind them."""

    users: Ints
    """Their addresses, in rising order."""
    files: Ints
    """The guess for each user."""
    rounds: Ints
    """For each user, in how many rounds it was tapped."""
    senders: Ints
    """For each distinct report, in rising order."""
    releases: Ints
    """For each distinct report, the round in which it was first made."""
    altered: int
    """How many reports should have repeated an earlier one, and did not."""
    places: Ints
    """User by user, the place in the view of the frame behind each round that was tapped."""


class PreferenceScorer(Scorer):
    """Measures `success` over the users whose reports were tapped.

    The paper lets its adversary have any background knowledge, so it is granted the popularity.
    """

    stage: Stage[SurveySettings]

    def __init__(self, stage: Stage[SurveySettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self._config = SurveyConfig.of(stage)
        assert stage.secret is not None
        self._secrets = Secrets(stage.secret)
        self._bound = success_bound(stage.catalog.popularity, stage.settings.epsilon)
        self._success = Mean(0, 1)
        self._by_reports = Counter[int]()  # users, by how many distinct reports were tapped
        self._by_rounds = Counter[int]()  # users, by how many rounds were tapped
        self._right_without_noise = 0
        self._altered = 0
        self._published: Mapping[str, Any] = {}
        self._granted = False

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        if self._granted:
            return None
        self._granted = True
        return {"popularity": self.stage.catalog.popularity}

    def feed(self, batch: Batch, rows: Ints) -> None:
        self._secrets.feed(batch)
        self._published = batch.published

    def score(self, answer: list[Profiles]) -> None:
        for profiles in answer:
            self._success.add(self._prefer(profiles.users, profiles.files))
            self._secrets.save(
                self.guess_log,
                profiles.users - USER,
                {"file": profiles.files},
                places=profiles.places,
                counts=profiles.rounds,
            )
            _, reports = np.unique(profiles.senders, return_counts=True)
            self._by_reports.update(reports.tolist())
            self._by_rounds.update(profiles.rounds.tolist())
            self._altered += profiles.altered
            if self._bound is not None:
                guesses = self._guesses_without_noise(profiles)
                self._right_without_noise += int(self._prefer(profiles.users, guesses).sum())

    def _prefer(self, users: Ints, files: Ints) -> Bools:
        """Whether each of these users prefers the file beside it."""
        return np.equal(self._secrets.encode({"file": files}), self._secrets.of(users - USER))

    def _guesses_without_noise(self, profiles: Profiles) -> Ints:
        """What the attack's own rule makes of the same reports, had no user lied in them."""
        questionnaire = Questionnaire.published(self._published)
        asked = questionnaire.asked(profiles.releases, profiles.senders)
        truthful = self._prefer(profiles.senders.repeat(asked.shape[1]), asked.ravel())
        prior = self.stage.catalog.popularity
        epsilon = self.stage.settings.epsilon
        return guess_each(prior, epsilon, profiles.senders, asked, truthful.reshape(asked.shape))

    def _expected(self, users_by_reports: Counter[int]) -> float | None:
        """The mean success against users with so many fresh reports; None if too much to sum."""
        if not 0 < len(users_by_reports) <= MOST_PREDICTIONS:
            return None
        total = 0.0
        for reports, users in sorted(users_by_reports.items()):
            chance = success(self.stage.catalog.popularity, self._config.mechanism, reports)
            if chance is None:
                return None
            total += chance * users
        return total / users_by_reports.total()

    def _unprotected(self) -> float:
        """The success with no noise or, where that gives more, with `memoize` off."""
        without_noise = self._right_without_noise / self._by_reports.total()
        if self._by_rounds == self._by_reports:
            return without_noise
        return max(without_noise, self._expected(self._by_rounds) or 0.0)

    def finish(self, published: Mapping[str, Any]) -> Finding:
        users = self._by_reports.total()
        metric = self._success.metric(self._expected(self._by_reports))
        prior = float(self.stage.catalog.popularity.max())
        learned = "It saw no report."
        if metric.measured is not None:
            learned = (
                f"It named the preferred file of {metric.measured:.1%} of {users:,} "
                f"users. Popularity alone gives {prior:.1%}."
            )
            if metric.predicted is None:
                learned += " There is no prediction, as the sum for it would be too long."
        claim = None
        doubts = []
        if self._bound is None:
            learned += " An ε this large puts no limit on that."
        else:
            reach = self._unprotected() if users else prior
            claim = Claim("success", "<=", self._bound, reach, follows_from="epsilon")
            if users and reach <= self._bound:
                why = (
                    f"with no noise this attack would name only {reach:.1%}, within the "
                    f"{self._bound:.1%} that ε allows. The `epsilon` attack tests the noise."
                )
                if self.settings.judge == "with-power" and not claim.broken_by(metric):
                    claim = None
                    learned += f" There is no verdict: {why}"
                else:
                    doubts.append(Doubt("power", why))
        if self._altered:
            why = (
                f"{self._altered:,} reports that should repeat an earlier one differ from it, and "
                "the attack reads only the first. Set survey.memoize = false to have all read."
            )
            doubts.append(Doubt("evidence", why))
        return Finding(
            {"success": metric},
            claim,
            learned,
            "Set survey.memoize = true." if self._config.releases > 1 else "Lower survey.epsilon.",
            details={"prior": prior, "users": users},
            granted="It knows the true popularity.",
            doubts=doubts,
            evidence=users,
        )


@dataclass(frozen=True)
class _Tallies:
    """The reports that reached the provider: all of them, and only the honest ones."""

    poisoned: Tally
    clean: Tally


class PoisonScorer(Scorer):
    """Counts the reports that reached the provider twice: with the fake ones, and without."""

    stage: Stage[SurveySettings]

    def __init__(self, stage: Stage[SurveySettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self._config = SurveyConfig.of(stage)
        self.target = self._find_target()
        reports = (self._config.reporters + self.rogues()) * stage.settings.rounds
        REPORTS.check(reports, f"{self.key}.fake_users")
        self._tallies: _Tallies | None = None
        self._other_fakes = False

    def _find_target(self) -> int:
        catalog = self.stage.catalog
        target = self.settings.target
        if target is None:
            return catalog.files - 1
        if isinstance(target, str):
            ids = [catalog.id(file) for file in range(catalog.files)]
            if target not in ids:
                raise InputError.about(
                    f"{self.key}.target", f"no file has that id. {nearest(target, ids)}"
                )
            return ids.index(target)
        if target >= catalog.files:
            raise InputError.about(
                f"{self.key}.target",
                f"files are numbered from 0 to {catalog.files - 1}. "
                "Give one of those, or an id in quotes.",
            )
        return int(target)

    def rogues(self) -> int:
        return int(self.settings.fake_users)

    def rogue_nodes(self, addresses: range) -> Node:
        return FakeUsers(self.target)

    def feed(self, batch: Batch, rows: Ints) -> None:
        frames = batch.frames
        fakes = self.addresses
        for bundle in frames.decode(Bundle, frames.of(Bundle) & ~frames.dropped):
            if self._tallies is None:
                questionnaire = Questionnaire.published(batch.published)
                self._tallies = _Tallies(Tally(questionnaire), Tally(questionnaire))
            reports = Reports.unbundled(bundle)
            honest = (reports.senders < fakes.start) | (reports.senders >= fakes.stop)
            self._other_fakes |= bool((role(reports.senders[honest]) != USER).any())
            self._tallies.poisoned.add(reports)
            self._tallies.clean.add(reports.only(honest))

    def finish(self, published: Mapping[str, Any]) -> Finding:
        catalog = self.stage.catalog
        popularity = float(catalog.popularity[self.target])
        epsilon = self.stage.settings.epsilon
        repair = "Admit only reporters whose identity is checked."
        tallies = self._tallies
        if tallies is None or not tallies.clean.estimate().reports:
            nothing = {"gain": Metric()}
            return Finding(nothing, None, "No honest report reached the provider.", repair)

        clean = tallies.clean.estimate()
        poisoned = tallies.poisoned.estimate()
        before = float(clean.popularity[self.target])
        after = float(poisoned.popularity[self.target])
        fake_ones = int(tallies.poisoned.ones[self.target] - tallies.clean.ones[self.target])
        low, high = self._interval(clean, poisoned.reports - clean.reports, fake_ones)
        name = catalog.id(self.target)
        fake_reports = poisoned.reports - clean.reports
        predicted: float | None = poison_gain(popularity, epsilon, clean.reports, fake_reports)
        if self._other_fakes:
            predicted = None
        metrics = {"gain": Metric(after - before, low, high, predicted)}
        details: dict[str, Any] = {"target": name}
        learned = f"It moved the estimate of file {name} from {before:.4f} to {after:.4f}."
        if self._other_fakes:
            learned += " There is no prediction, since another adversary sent fake reports too."

        if appraisals := self._appraise(clean, poisoned):
            fair, bent = appraisals
            details["clean_lease"] = fair.plan
            details["poisoned_lease"] = bent.plan
            metrics["revenue_lost"] = Metric(fair.value - bent.value)
            learned += (
                f" The lease's expected revenue went from {fair.value:,.6g} to {bent.value:,.6g}."
            )
        return Finding(metrics, None, learned, repair, details=details)

    def _appraise(
        self, clean: RawEstimate, poisoned: RawEstimate
    ) -> tuple[Appraisal, Appraisal] | None:
        """What the first later stage that plans on the estimate would do with each of these."""
        for later in self.stage.takers(RawEstimate):
            fair = later.appraise(clean)
            bent = later.appraise(poisoned)
            if fair is not None and bent is not None:
                return fair, bent
        return None

    def _interval(
        self, clean: RawEstimate, fake_reports: int, fake_ones: int
    ) -> tuple[float, float]:
        """From how many fake reports were asked about the target, and the honest ones' noise."""
        if not fake_reports:
            return 0.0, 0.0
        mechanism = clean.mechanism
        tail = (1 - CONFIDENCE) / 4  # two sources of error, with two tails each
        once = np.ones(1, np.int64)
        weight_of_one = float(mechanism.estimate(asked=once, ones=once, reports=1)[0])
        variances = mechanism.variance(
            self.stage.catalog.popularity, clean.reporters, clean.reports
        )
        noise = -float(scipy.special.ndtri(tail)) * math.sqrt(variances[self.target])
        least_asked, most_asked = clopper_pearson(fake_ones, fake_reports, tail)
        fake_share = fake_reports / (fake_reports + clean.reports)
        before = float(clean.popularity[self.target])
        low = fake_share * (weight_of_one * least_asked - before - noise)
        high = fake_share * (weight_of_one * most_asked - before + noise)
        return low, high
