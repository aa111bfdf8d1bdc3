"""The `survey` stage."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar

from edgeemu.extend import (
    SECOND,
    Access,
    Claim,
    Estimate,
    Forecast,
    InputError,
    Inputs,
    Meter,
    Node,
    Quantity,
    RawEstimate,
    Secret,
    Stage,
    Trials,
)
from edgeemu.protocols.survey.messages import Prefers
from edgeemu.protocols.survey.meter import SurveyMeter, SurveyTrials
from edgeemu.protocols.survey.nodes import BaseStation, HonestUsers, Provider, slot_time
from edgeemu.protocols.survey.settings import (
    REPORT_BITS,
    REPORTS,
    ROUNDS,
    SurveyConfig,
    SurveySettings,
)
from edgeemu.protocols.survey.theory.inference import success_bound

PREFERENCE = Secret(Prefers, ("file",), of="node")

# Rough sizes, for the forecast.
WIRE_BYTES_PER_REPORT = 32  # apart from its answer, which crosses two links
MEMORY_PER_REPORT = 3
MEMORY_PER_USER = 9
SEQUENTIAL_STEPS = 4


class Survey(Stage[SurveySettings]):
    """Users report their preferences under local differential privacy (Zhang et al.)."""

    name = "survey"
    takes_moving_users = True
    limits = (REPORTS, ROUNDS, REPORT_BITS)
    links = ("core", "macro")
    secret = PREFERENCE
    equal_files = False
    counts_files = False
    leaves = (Estimate, RawEstimate)
    model = Access(taps=["macro", "core"], sees="payloads")
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "reports": Quantity("", "How many reports reached the provider, fake ones too."),
        "max_error": Quantity(
            "in a file's share", "The largest gap between the raw estimate and the true popularity."
        ),
        "epsilon_spent": Quantity("per user", "The privacy budget ε that all its reports spend."),
    }

    @cached_property
    def config(self) -> SurveyConfig:
        return SurveyConfig.of(self)

    def check(self, inputs: Inputs) -> None:
        settings = self.settings
        reporters = self.config.reporters
        users = self.topology.users
        files = self.catalog.files
        if reporters > users:
            raise InputError.about(
                "survey.reporters",
                f"{reporters:,} reporters, but only {users:,} users. "
                "Ask for no more, or raise users.count.",
            )
        if settings.bits > files:
            raise InputError.about(
                "survey.bits",
                f"a report of {settings.bits:,} bits is about as many files, and "
                f"the catalog has {files:,}. Ask for no more.",
            )
        REPORT_BITS.check(settings.bits, "survey.bits")
        ROUNDS.check(settings.rounds, "survey.rounds")
        REPORTS.check(self.config.reports, "survey.rounds")

    def phases(self) -> Iterable[str]:
        """The call goes out, the reports come in, and the provider makes its estimate."""
        return ("setup", "delivery", "setup")

    def provider(self) -> Node:
        return Provider(self.config)

    def base_station(self) -> Node:
        return BaseStation()

    def users(self, numbers: range) -> Node:
        return HonestUsers(self.catalog.popularity)

    def meter(self) -> Meter:
        return SurveyMeter(self.config, self.catalog)

    @cached_property
    def remedy(self) -> str:
        return "Raise survey.reporters."

    def grown(self, factor: int) -> dict[str, Any]:
        reporters = self.config.reporters * factor
        more_users = {"users.count": reporters} if reporters > self.topology.users else {}
        return more_users | {"survey.reporters": reporters}

    def beyond(self, published: Mapping[str, Any], access: Access) -> list[str]:
        releases = self.config.releases
        if releases == 1 or access.attack == "epsilon":  # the audit takes one report of each user
            return []
        return [f"Each user makes {releases:,} fresh reports, and the authors claim ε for one."]

    def claim(self, published: Mapping[str, Any], sees: str) -> Claim | None:
        """An attack that knows no protocol can neither split a bundle nor work out the questions
        from the coin. So it may break the claim, but is not credited with the power to uphold it.
        """
        popularity = self.catalog.popularity
        bound = success_bound(popularity, self.settings.epsilon)
        if bound is None:
            return None
        return Claim("error", ">=", 1 - bound, 1 - float(popularity.max()), follows_from="epsilon")

    def trials(self) -> Trials:
        return SurveyTrials(PREFERENCE, self.config)

    def forecast(self) -> Forecast:
        config = self.config
        answer_bytes = math.ceil(self.settings.bits / 8)
        return Forecast(
            frames=config.reports + config.rounds,
            bytes=config.reports * (WIRE_BYTES_PER_REPORT + 2 * answer_bytes),
            seconds=config.rounds * slot_time(config.reporters) / SECOND,
            rounds=SEQUENTIAL_STEPS,
            memory=MEMORY_PER_REPORT * config.reports + MEMORY_PER_USER * self.topology.users,
        )
