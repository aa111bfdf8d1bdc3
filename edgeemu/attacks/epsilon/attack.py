"""The audit's entry among the attacks. Its scorer does all the work."""

from edgeemu.attacks.attack import Access, Attack
from edgeemu.attacks.epsilon.scorer import EpsilonScorer
from edgeemu.scenario.schema.settings import Settings


class Epsilon(Attack[Settings]):
    """Audits a claim of differential privacy: a lower bound on the real ε."""

    name = "epsilon"
    scorer = EpsilonScorer
    access = Access(sees="payloads")
