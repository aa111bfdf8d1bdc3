"""The adversary, which trains when the first questions come and then answers each block."""

from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from edgeemu.attacks.attack import Access, Attack, Brief
from edgeemu.attacks.learned.answers import Answers, Lesson
from edgeemu.attacks.learned.rehearsals import Rehearser
from edgeemu.attacks.learned.scorer import LearnedScorer
from edgeemu.attacks.learned.training.trainer import Guesser, Trainer
from edgeemu.attacks.learned.view.blocks import Blocks
from edgeemu.attacks.learned.view.differences import Place
from edgeemu.attacks.learned.view.questions import Questions
from edgeemu.attacks.learned.view.traffic import ANY, Traffic
from edgeemu.maths import Ints
from edgeemu.scenario.schema.settings import PositiveCount, Settings
from edgeemu.scheme.serving.stage import ServingStage
from edgeemu.scheme.sizes.stage import SizedStage
from edgeemu.scheme.stage import Stage
from edgeemu.trace.view import View


class LearnedSettings(Settings, frozen=True):
    """The `learned` attack's keys."""

    rehearsals: PositiveCount = 2
    """Emulations to learn from. One more chooses the model. A small run gets several of each."""


class Trained(NamedTuple):
    guesser: Guesser
    prior: Guesser
    lesson: Lesson


class Learned(Attack[LearnedSettings]):
    """Learns to tell a stage's secret from its view, on emulations under seeds of its own."""

    name = "learned"
    scorer = LearnedScorer
    rehearses = True
    access = Access(taps=["backhaul"])

    @classmethod
    def suits(cls, stage: type[Stage[Any]]) -> bool:
        return stage.secret is not None

    @classmethod
    def default_access(cls, stage: type[Stage[Any]]) -> Access:
        if stage.model is not None and stage.model.taps:
            return structs.replace(stage.model, sees=cls.access.sees)
        return structs.replace(cls.access, taps=_default_taps(stage))

    def __init__(self, brief: Brief[LearnedSettings]) -> None:
        super().__init__(brief)
        self._blocks: Blocks | None = None
        self._trained: Trained | None = None

    def observe(self, view: View) -> list[Answers]:
        self._blocks = self._blocks or Blocks(view.granted["of"] == "node")
        self._blocks.add(Traffic.of(view), Questions(**view.granted["questions"]))
        return self._answer(ended=False)

    def finish(self) -> list[Answers]:
        return self._answer(ended=True)

    def _answer(self, *, ended: bool) -> list[Answers]:
        answers = []
        for window in self._blocks.ready(ended=ended) if self._blocks else ():
            if len(window.questions):
                self._trained = self._trained or self._train(window.questions.time)
                guesser, prior, lesson = self._trained
                numbers = np.array(window.questions.number)
                answers.append(Answers(numbers, guesser.guess(window), prior.guess(window), lesson))
        return answers

    def _train(self, times: Ints) -> Trained:
        rehearser = Rehearser(self.brief, times)
        rehearsals = rehearser.run(self.settings.rehearsals)
        names = rehearser.names
        trainer = Trainer(rehearsals, rehearser.further)
        guesser = trainer.best(names, self.brief.files)
        used = {place for feature in guesser.telling for place in feature.places(names)}
        # A feature on frames of any kind covers that aspect of every kind.
        general = {place.aspect for place in used if place.message == names[ANY]}
        unused = [place for place in rehearsals.depends_on - used if place.aspect not in general]
        lesson = Lesson(
            features=list(dict.fromkeys(feature.words(names) for feature in guesser.telling)),
            depends_on=_in_words(list(rehearsals.depends_on)),
            unused=_in_words(unused),
            varied=rehearsals.varied,
            same_coins=rehearsals.same_coins,
            prior_is_told=bool(trainer.prior.telling),
            worst_prior_error=trainer.worst_prior_error(),
        )
        return Trained(guesser, trainer.prior, lesson)


def _in_words(places: list[Place]) -> list[str]:
    return [str(place) for place in sorted(places)]


def _default_taps(stage: type[Stage[Any]]) -> list[str]:
    """The backhaul, unless the stage's secrets travel elsewhere."""
    links = stage.links
    if issubclass(stage, ServingStage):
        # A cache that claims nothing has only its replies' sizes to hide.
        plain_cache = issubclass(stage, SizedStage) and stage.claim is Stage.claim
        skips_backhaul = stage.user_link != "access" or stage.cells_fetch_misses is False
        if stage.user_link in links and (plain_cache or skips_backhaul):
            return [stage.user_link]
        if "backhaul" in links:
            return ["backhaul"]
        if "d2d" in links:
            return ["d2d"]
    return [link for link in links if link != "secure"]
