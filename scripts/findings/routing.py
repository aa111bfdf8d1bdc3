"""What becomes of the claims of Zeng, Huang, Liu and Yang, and what the repairs cost."""

from functools import cache
from typing import Any
from unittest import mock

import numpy as np

from edgeemu.experiments.run import measure
from edgeemu.protocols.routing.figures import FIGURES
from edgeemu.protocols.routing.theory import central
from edgeemu.protocols.routing.theory.noise import highest_auc
from scripts.findings.runs import Result, expect, metric, over_seeds, run, shown

SEEDS = 30
SEEDS_WITH_OPTIMUM = 10
FIGURE = {int(figure.name.partition("-")[2]): figure for figure in FIGURES}
FIGURE_SEEDS = FIGURE[3].seeds

RUN = "edgeemu run routing"
STRICT = f"{RUN} --set routing.epsilon=0.01"
PAPERS_START = f"{STRICT} --set routing.start=independent --set routing.sweeps=1"
AUDIT = f"{RUN} --set adversary.eve.attack=epsilon"
LAPLACE = f"{RUN} --set routing.noise=laplace --set routing.epsilon=1 --set routing.sweeps=1"
WHOLE_FILES = f"{LAPLACE} --set routing.protect=file --set cells.cache=15"
PLAIN = f"{RUN} --set routing.noise=none"
TWO_CELLS = (
    f"{RUN} --set 'catalog={{files=1}}' --set 'cells={{count=2,cache=1}}' "
    "--set 'users={cells=[[0,1],[0]]}' "
    "--set 'routing={total_demand=2,bandwidth=1,bs_cost=[150,100]}'"
)

Changes = dict[str, Any]
NO_NOISE: Changes = {"routing.noise": "none"}
LPPM: Changes = {"routing.noise": "lppm"}
LRFU: Changes = NO_NOISE | {"routing.method": "lrfu", "routing.decay": 1.0}
ENTRY: Changes = {"routing.noise": "laplace", "routing.epsilon": 1, "routing.sweeps": 1}
FILE = ENTRY | {"routing.protect": "file"}
CROWD: Changes = {"users.count": 150, "routing.links": 200, "routing.bandwidth": 10_000}
DENSE: Changes = {"routing.links": 80, "routing.bandwidth": 10_000}


@cache
def _planned(changes: frozenset[tuple[str, Any]]) -> Result:
    with mock.patch.multiple(central, ENTRIES=0, DUAL_WORK=0):  # the optimum takes most of the time
        return measure("routing", dict(changes) | {"routing.requests": 1})


def planned(changes: Changes, seed: int) -> Result:
    """A run of the bundled topology that plans and is attacked, and then serves one request."""
    return _planned(frozenset((changes | {"seed": seed}).items()))


def cost(changes: Changes, seed: int) -> float:
    return float(planned(changes, seed)["stages"]["routing"]["details"]["policy_cost"])


def dearer(one: Changes, other: Changes, seeds: int = SEEDS) -> str:
    return over_seeds(lambda seed: cost(one, seed) / cost(other, seed) - 1, seeds, ".1%")


def leak(changes: Changes, name: str) -> str:
    return over_seeds(
        lambda seed: metric(planned(changes, seed), f"eve.{name}")["measured"], SEEDS, ".2f"
    )


def gap(method: str) -> str:
    """Of the bundled topology's cost to the optimum."""

    def above(seed: int) -> float:
        best = metric(run(f"{PLAIN} --set routing.requests=1", seed), "routing.optimum")
        return float(cost(NO_NOISE | {"routing.method": method}, seed) / best["predicted"] - 1)

    return over_seeds(above, SEEDS_WITH_OPTIMUM, ".2%")


def lppm_against(other: Changes, number: int, sign: int) -> str:
    """How far LPPM's cost is above (1) or below (-1) another's, over all of a figure's points."""
    (panel,) = FIGURE[number].panels
    points: list[Changes] = [{str(panel.vary): value} for value in panel.values]

    def mean(seed: int) -> float:
        ratios = [cost(LPPM | point, seed) / cost(other | point, seed) for point in points]
        return sign * (float(np.mean(ratios)) - 1)

    return over_seeds(mean, FIGURE_SEEDS, ".1%")


def figure_row(number: int, varied: str, above: str, below: str) -> str:
    ours = lppm_against(NO_NOISE, number, 1), lppm_against(LRFU, number, -1)
    return f"| {number} | {varied} | {above} | {ours[0]} | {below} | {ours[1]} |"


def fall(method: Changes, key: str, start: int, end: int) -> str:
    def saved(seed: int) -> float:
        return 1 - cost(method | {key: end}, seed) / cost(method | {key: start}, seed)

    return over_seeds(saved, FIGURE_SEEDS, ".1%")


def repair_row(network: str, shape: Changes, noise: Changes) -> str:
    protect = noise.get("routing.protect", "entry")
    figures = (
        dearer(shape | noise, shape | NO_NOISE),
        leak(shape | noise, "auc"),
        leak(shape | noise, "file_auc"),
    )
    return f"| {network} | `{protect}` | {' | '.join(figures)} |"


def privacy() -> str:
    strict = run(STRICT)
    audit = run(AUDIT)
    for result in strict, audit, run(PAPERS_START):
        expect(result, "eve", "broken")
    lppm = LPPM | {"routing.epsilon": 0.01}
    start = lppm | {"routing.start": "independent", "routing.sweeps": 1}
    releases = strict["attacks"]["eve"]["details"]["releases"]
    bound = leak({"adversary.eve.attack": "epsilon"}, "epsilon")
    return f"""\
## The paper's noise does not hide what a cell serves, even from the paper's own eavesdropper

Theorem 4 says that the Laplace privacy-preserving mechanism (LPPM) is ε-differentially private.
At ε = 0.01 and over {releases} uploads, that allows an AUC of {highest_auc(0.01 * releases):.3f}.
An eavesdropper on the broadcasts reaches {leak(lppm, "auc")}. It names each cell's files and groups
of users with a precision of {leak(lppm, "precision")} and a recall of {leak(lppm, "recall")}:
`{STRICT}`.

From the paper's own starting point, one sweep gives a precision of {leak(start, "precision")} and a
recall of {leak(start, "recall")}:
`{PAPERS_START}`.

An audit, which reads the uploads and the ground truth, finds that the real ε is at least
{bound} where 0.1 is claimed. That is as much as its sample can show:
`{AUDIT}`.
"""


def repairs() -> str:
    expect(run(LAPLACE), "eve", "holds")
    whole = run(WHOLE_FILES)
    expect(whole, "eve", "holds")
    networks = {
        "Bundled: 30 users, 40 links": {},
        "150 users, 200 links, bandwidth 10,000": CROWD,
        "30 users, 80 links, bandwidth 10,000": DENSE,
    }
    rows = "\n".join(
        repair_row(name, shape, noise)
        for name, shape in networks.items()
        for noise in (ENTRY, FILE)
    )
    return f"""\
## Noise on every entry protects single entries, and whole files need more

Our repair adds Laplace noise to every entry, the zeros too. With ε = 1 and one sweep it allows an
AUC of {highest_auc(1):.2f} for whatever `routing.protect` names. Noise for entries keeps that
promise, but a file's entries together still show which files a cell caches, the more so the more
users it has. Noise for files hides both. It leaves the cells almost nothing to coordinate by, which
is dear where they share many users.

| Network | `protect` | Cost above no noise | AUC for an entry | AUC for a cached file |
| --- | --- | --- | --- | --- |
{rows}

The first row is `{LAPLACE}`.

One run needs more cached files than the bundled topology has before it can uphold the claim for
files. With caches of 15 that claim holds, at an AUC of {shown(whole, "eve.file_auc")} with its
99.9% interval:
`{WHOLE_FILES}`.
"""


def optimality() -> str:
    small = run(TWO_CELLS)
    stuck = metric(small, "routing.cost")["predicted"]
    best = metric(small, "routing.optimum")["predicted"]
    return f"""\
## Taking turns does not reach the optimum

Theorem 2 says that it does. On two cells the turns stop at a cost of {stuck:.0f}, where the optimum
is {best:.0f}:
`{TWO_CELLS}`.

At the paper's size the gap is small. Over {SEEDS_WITH_OPTIMUM} seeds the turns end
{gap("gauss-seidel")} above the optimum, and our repair by prices ends {gap("priced")} above it:
`{PLAIN} --set routing.method=priced`.
"""


def costs() -> str:
    strict, loose = (
        dearer(LPPM | {"routing.epsilon": epsilon}, NO_NOISE, FIGURE_SEEDS)
        for epsilon in (0.01, 100)
    )
    more_users = dearer(LPPM | {"users.count": 40}, LPPM | {"users.count": 20}, FIGURE_SEEDS)
    links = "routing.links"
    bandwidth = "routing.bandwidth"
    return f"""\
## The noise costs about what the paper says

![The serving cost against ε, with and without noise](routing-3.png)

The paper's Figure 3 has LPPM cost 10.1% more than no noise at ε = 0.01, and 1.2% more at ε = 100.
We measure {strict} and {loose}. The table averages over all the points of each figure. This
section uses {FIGURE_SEEDS} seeds, as do `edgeemu reproduce routing-3` to `routing-6`.

| Figure | It varies | LPPM above no noise: the paper | Ours | LPPM below LRFU: the paper | Ours |
| --- | --- | --- | --- | --- | --- |
{figure_row(3, "ε", "6.6%", "17.3%")}
{figure_row(4, "Groups of users", "9.1%", "11.0%")}
{figure_row(5, "Links", "8.5%", "11.7%")}
{figure_row(6, "Bandwidth", "13.8%", "15.4%")}

- LRFU's cost varies much from seed to seed, so these few seeds say little of the last column. The
  next section compares the two over more seeds.
- From 20 to 40 groups, the paper has LPPM's cost rise by 5.1%. We measure {more_users}.
- The paper has the cost fall with more links and then flatten. It falls by
  {fall(LPPM, links, 10, 40)} from 10 to 40 links, and by {fall(LPPM, links, 40, 70)} from 40 to 70.
- The paper has the cost fall almost linearly up to a bandwidth of 1,500, and LRFU's keep falling.
  LPPM's falls by {fall(LPPM, bandwidth, 250, 1500)} from 250 to 1,500. From there to 2,500 it falls
  by {fall(LPPM, bandwidth, 1500, 2500)}, and LRFU's by {fall(LRFU, bandwidth, 1500, 2500)}.

The paper gives no cache size, sensitivity Δ, scale of demand or decay for LRFU, and its trace is
not available. We use caches of 3, Δ = 3.5, and a total demand of 10,000 with Zipf 1 over 50 files.
Those were fitted to Figure 3, so the agreement there is no independent confirmation. The figures
use a decay of 1, the kindest to the paper's comparison. What the paper plots as the optimum is the
result of taking turns with no noise, so we draw the true optimum too.

## Whether LPPM beats the baseline depends on a setting that the paper does not give

The baseline fills each cache by LRFU (least recently/frequently used), whose decay sets how fast it
forgets. Compared with taking turns with no noise, LPPM at ε = 0.1 costs {dearer(LPPM, NO_NOISE)}
more. LRFU costs {dearer(LRFU | {"routing.decay": 0.001}, NO_NOISE)} more at a decay of 0.001, and
{dearer(LRFU, NO_NOISE)} more at a decay of 1:
`{PLAIN} --set routing.method=lrfu --set routing.decay=1`.

## The bound on the added cost holds for one draw of noise, but not for a run

Theorem 5 leaves its function Φ open. With Φ(ζ) as ζ times the largest saving of an entry, it holds
for one draw of noise on a fixed policy. It fails for a whole run on a three-cell example, where
later cells plan around the noise: `pytest tests/protocols/routing/theory/test_noise.py`.
"""


def page() -> str:
    return f"""\
# Findings: distributed routing

These are the claims of Zeng, Huang, Liu and Yang, "Privacy-preserving distributed edge caching for
mobile data offloading in 5G networks" (ICDCS 2020). [The stage's page](../stages/routing.md)
explains the scheme. Unless the text says otherwise, a figure with brackets is a mean over {SEEDS}
seeds with its 95% interval, and a command runs one of those seeds. Percentages compare the costs of
the deployed policies. An AUC (area under the curve) is the chance that the eavesdropper ranks
something that a cell serves above something that it does not, so 0.5 is guessing.

{privacy()}
{repairs()}
{optimality()}
{costs()}"""
