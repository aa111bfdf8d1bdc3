"""From rehearsals to a guesser. Each choice is made on rehearsals that were not fitted to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from edgeemu.attacks.learned.features import overfitting
from edgeemu.attacks.learned.features.candidates import candidates
from edgeemu.attacks.learned.features.kinds import Digits, Feature, Names, Reading, Told
from edgeemu.attacks.learned.features.screening import Screen
from edgeemu.attacks.learned.rehearsals import LONG_RUN, Example, Rehearsals
from edgeemu.attacks.learned.training.estimators import SOME_SECRETS, Estimator, estimators
from edgeemu.attacks.learned.training.table import Table, better, choose
from edgeemu.attacks.learned.view.window import Window
from edgeemu.maths import Bools, Ints

GOOD_ENOUGH: Final = 0.995
"""A model that is right this often needs no rival."""
MOST_CELLS: Final = 3_000_000
"""Samples times features, in the table from which models are made."""
_TOLD: Final = (Told("node"), Told("cell"))


@dataclass(frozen=True)
class Copy:
    """A feature that is the secret itself, and so also names those that no rehearsal had."""

    feature: Feature
    offset: int
    least: int
    """Any lower value, such as a marker for none, is no secret."""

    def correct(self, guesses: Ints, values: Ints) -> Ints:
        return np.where(values >= self.least, values + self.offset, guesses)


@dataclass(frozen=True)
class Guesser:
    """A function from the view and the questions to secrets."""

    model: Table | Estimator
    secrets: Ints
    """By label."""
    telling: Sequence[Feature]
    copy: Copy | None = None

    def guess(self, window: Window) -> Ints:
        columns = {feature: feature.values(window) for feature in self.model.features}
        guesses = self.secrets[self.model.predict(columns, len(window.questions))]
        if self.copy is None:
            return guesses
        return self.copy.correct(guesses, self.copy.feature.values(window))


class Trainer:
    """Holds the samples of all rehearsals, with the features that have been worked out."""

    def __init__(self, rehearsals: Rehearsals, further: Callable[[int], Example]) -> None:
        self._rehearsals = rehearsals
        self._further = further
        self._examples = [*rehearsals.fitted, *rehearsals.twins, *rehearsals.held_out]
        truth = np.concatenate([example.secrets for example in self._examples])
        distinct, which, counts = np.unique(truth, return_inverse=True, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        self._secrets = np.append(distinct[order], 0)  # with no sample at all, it guesses 0
        self._labels = np.argsort(order)[which]
        held = sum(len(example.secrets) for example in rehearsals.held_out)
        self._held = np.arange(len(truth)) >= len(truth) - held
        self._columns: dict[Feature, Ints] = {}
        self._can_choose = 0 < held < len(truth)
        self.prior, self._prior_right = self._table(_TOLD if self._can_choose else ())
        """Guesses from the question alone."""

    def worst_prior_error(self) -> float:
        """The highest error of `prior` in any one rehearsal."""
        wrong = [self.prior.guess(x.window) != x.secrets for x in self._examples if len(x.secrets)]
        return max((float(each.mean()) for each in wrong), default=0.0)

    def best(self, names: Names, files: int) -> Guesser:
        """The plainest guesser that no other clearly beats."""
        done = self._rehearsals
        examples = done.fitted if len(done.fitted) > 1 else [*done.fitted, *done.twins]
        examples = [example for example in examples if len(example.secrets)]
        if (done.varied and not done.depends_on) or len(examples) < 2 or not self._can_choose:
            return self.prior
        screen = Screen(examples, names, files)
        features = screen.singles(
            candidates(examples[0], screen.windows[0], names, done.depends_on)
        )
        features = self._without_luck(features[: max(1, MOST_CELLS // len(self._labels))])
        told = [each for each in _TOLD if np.ptp(self._columns[each])]
        guesser, right = self._table([*features, *told])
        # With thousands of secrets, most error comes from look-alikes, which no pair tells apart.
        explained = len(self._secrets) > SOME_SECRETS and better(right, self._prior_right)
        if right.mean() < GOOD_ENOUGH and not explained and (pairs := screen.pairs()):
            features += self._without_luck(pairs)
            rival, rival_right = self._table([*features, *told])
            if better(rival_right, right):
                guesser, right = rival, rival_right
        if right.mean() < GOOD_ENOUGH:
            guesser, right = self._against_copies(guesser, right, features)
        if right.mean() < GOOD_ENOUGH and features:
            features = list(dict.fromkeys([*guesser.telling, *features]))
            told = [each for each in told if each not in features]
            guesser, right = self._against_estimators(guesser, right, [*features, *told])
        return guesser if better(right, self._prior_right) else self.prior

    def _column(self, feature: Feature) -> Ints:
        if feature not in self._columns:
            values = [feature.values(example.window) for example in self._examples]
            self._columns[feature] = np.concatenate(values)
        return self._columns[feature]

    def _without_luck(self, features: list[Feature]) -> list[Feature]:
        if (
            len(self._secrets) > overfitting.MOST_SECRETS
            or len(self._examples[0].secrets) >= LONG_RUN
        ):
            return features
        gains = {feature: self._gains(feature) for feature in features}
        known = [example for example in self._examples if len(example.secrets)]
        lucky = overfitting.lucky(gains, known, self._further)
        return [feature for feature in features if feature not in lucky]

    def _gains(self, feature: Feature) -> overfitting.Gains:
        column = self._column(feature)
        code = overfitting.coder(column)
        table = Table.fit([feature], {feature: code(column)}, self._labels)

        def gains(example: Example) -> Ints:
            codes = code(feature.values(example.window))
            right = self._secrets[table.predict({feature: codes}, len(codes))] == example.secrets
            return np.asarray(right.astype(np.int64) - (example.secrets == self._secrets[0]))

        return gains

    def _against_copies(
        self, guesser: Guesser, right: Bools, features: Sequence[Feature]
    ) -> tuple[Guesser, Bools]:
        truth = self._secrets[self._labels]
        blind = np.full(len(right), self._secrets[0])
        wholes = (each.whole if isinstance(each, Digits) else each for each in features)
        for feature in dict.fromkeys([*features, *wholes]):
            values = self._column(feature)
            offsets, counts = np.unique((truth - values)[~self._held], return_counts=True)
            offset = int(offsets[counts.argmax()])
            copy = Copy(feature, offset, int(truth.min()) - offset)
            rival_right = copy.correct(blind, values[self._held]) == truth[self._held]
            if better(rival_right, right):
                guesser = replace(self.prior, telling=[feature], copy=copy)
                right = rival_right
        return guesser, right

    def _table(self, offered: Sequence[Feature]) -> tuple[Guesser, Bools]:
        for feature in offered:
            self._column(feature)
        plain_first = sorted(offered, key=lambda feature: not isinstance(feature, Reading))
        chosen, right = choose(plain_first, self._columns, self._labels, self._held)
        return Guesser(Table.fit(chosen, self._columns, self._labels), self._secrets, chosen), right

    def _against_estimators(
        self, guesser: Guesser, right: Bools, features: Sequence[Feature]
    ) -> tuple[Guesser, Bools]:
        held = {feature: self._columns[feature][self._held] for feature in features}
        truth = self._labels[self._held]
        for estimator in estimators(features, self._columns, self._labels, ~self._held):
            rival_right = estimator.predict(held, len(truth)) == truth
            if better(rival_right, right):
                guesser = Guesser(estimator, self._secrets, estimator.important(held, truth))
                right = rival_right
        return guesser, right
