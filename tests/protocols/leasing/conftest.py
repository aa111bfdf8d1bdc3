import numpy as np
import pytest


@pytest.fixture(scope="session")
def zipf():
    """100 files at Zipf 0.8, the popularity behind the reference values."""
    weights = np.arange(1, 101) ** -0.8
    return weights / weights.sum()


@pytest.fixture(scope="session")
def survey():
    """Runs dBitFlip report by report, and gives the preferences, questions and answers."""
    from edgeemu.protocols.leasing.dbitflip import answers, questions

    def run(popularity, mechanism, reporters, rng, rounds=1):
        preferences = rng.choice(len(popularity), reporters, p=popularity)
        shape = (reporters * rounds, mechanism.bits)
        asked = questions(rng.random(shape), mechanism.files)
        said = answers(np.tile(preferences, rounds), asked, rng.random(shape), mechanism.epsilon)
        return preferences, asked, said

    return run


@pytest.fixture(scope="session")
def raw_estimate(survey):
    def run(popularity, mechanism, reporters, rng, rounds=1):
        _, asked, said = survey(popularity, mechanism, reporters, rng, rounds)
        tallies = (np.bincount(a, minlength=mechanism.files) for a in (asked.ravel(), asked[said]))
        return mechanism.estimate(*tallies, reporters * rounds)

    return run
