"""What becomes of the claims of Hassanpour, Khonsari, Moradian and Shariatpanahi."""

# ruff: noqa: E501 (the lines are those of the page)

from collections.abc import Iterable
from typing import Any

import numpy as np

from edgeemu.maths import zipf
from edgeemu.protocols.probabilistic import figures
from edgeemu.protocols.probabilistic.figures import (
    CACHE,
    EVEN_CELLS,
    FILES,
    FOUR_CELLS,
    PRIVACY_ZIPF,
    TWO_CELLS,
    placement_count,
)
from edgeemu.protocols.probabilistic.settings import ProbabilisticSettings
from edgeemu.protocols.probabilistic.theory.placements import Policy
from edgeemu.protocols.probabilistic.theory.policies import Problem, solve, subset_sizes
from scripts.findings.runs import expect, metric, over_seeds, run, shown

SEEDS = 5
RUN = "edgeemu run probabilistic"
SEES_CELL = f"{RUN} --set adversary.paper.sees=headers"
LEARNS = f"{RUN} --set probabilistic.redraw_every=1000"
LEARNS_FROM_LENGTHS = f"{LEARNS} --set adversary.patient.sees=sizes"
SIZED = f"{RUN} --set catalog.lengths=real --set 'catalog.sizes={{median=\"20 kB\",sigma=1.5}}'"
SHORT = "--set workload.requests=4000"
PADDING = "--set probabilistic.padding=largest"
HEARS_FILLS = '--set \'adversary.patient.phases=["placement", "delivery"]\''
REPAIRED = (
    f"{RUN} --set probabilistic.against=cell-aware --set probabilistic.privacy=max "
    f"--set probabilistic.redraw_every=1 --set workload.requests=2500 {HEARS_FILLS}"
)


def solved(shares: tuple[float, ...], exponent: float = PRIVACY_ZIPF, **keys: Any) -> Policy:
    problem = Problem.of(zipf(FILES, exponent), np.array(shares), np.full(len(shares), CACHE))
    return solve(ProbabilisticSettings(**keys), problem)


def cost(shares: tuple[float, ...], **keys: Any) -> float:
    return solved(shares, **keys).cost(zipf(FILES, PRIVACY_ZIPF))


def listed(values: Iterable[float], form: str = "") -> str:
    *most, last = (f"{value:{form}}" for value in values)
    return f"{', '.join(most)} and {last}"


def mean(command: str, path: str) -> str:
    return over_seeds(lambda seed: metric(run(command, seed), path)["measured"], SEEDS, ".3f")


def privacy() -> str:
    plain = run(RUN)
    expect(plain, "paper", "holds")
    expect(plain, "patient", "broken")
    sees_cell = run(SEES_CELL)
    expect(sees_cell, "paper", "broken")
    repaired = run(REPAIRED)
    expect(repaired, "patient", "holds")
    return f"""\
## The claim holds against the paper's own adversary

That adversary judges each reply alone, by its length. The bundled topology has 20 files and 4 cells,
and claims that it errs at least 0.85 of the time. It errs {shown(plain, "paper.error")} of the time:
`{RUN}`.

## An adversary that sees the cell, or that learns, breaks it

Every attack here is stronger than the paper assumed. One that sees which cell asked errs
{shown(sees_cell, "paper.error")} of the time: `{SEES_CELL}`.

The paper does not say how often placements are redrawn. Over epochs of 1,000 requests, one that sees
only lengths learns the placement, and errs {mean(LEARNS_FROM_LENGTHS, "patient.error")} of the time:
`{LEARNS_FROM_LENGTHS}`.
One that learns and also sees the cell errs {mean(LEARNS, "patient.error")}: `{LEARNS}`.

## Our repair stops both, at a high price in refills

We solve for an adversary that sees the cell, and redraw at every request. We also pad the refills to one
length, since a short one shows that a placement has hardly changed. The new claim is
`{repaired["attacks"]["patient"]["claim"]}`, and an adversary that hears the refills too errs {shown(repaired, "patient.error")} of the time.
Refills, which the paper does not count, then add {metric(repaired, "probabilistic.refill")["measured"]:g} files per request
to a cost of {shown(repaired, "probabilistic.cost")}:
`{REPAIRED}`.
"""


def sizes() -> str:
    short = f"{SIZED} {SHORT}"
    expect(run(short, 1), "paper", "broken")
    expect(run(f"{SIZED} {PADDING}"), "paper", "holds")

    def growth(seed: int) -> float:
        result = run(f"{SIZED} {PADDING} --set workload.requests=25", seed)
        return 1 + metric(result, "probabilistic.padding_overhead")["predicted"]

    return f"""\
## Where files differ in size, the claim fails

The paper gives all files one size (section 2), so this is outside its model. With log-normal sizes
every miss names its file, and the paper's adversary errs only {mean(short, "paper.error")} of the time:
`{short}`.

Padding every file to the largest restores the claim. It multiplies the bytes sent to users by
{over_seeds(growth, 20, ".1f")}, over 20 draws of the sizes:
`{SIZED} {PADDING}`.
"""


def costs() -> str:
    least, most = (cost(FOUR_CELLS, policy="dpc", privacy=end) for end in ("min", "max"))
    for chunks in (1, 10):
        assert np.isclose(cost(FOUR_CELLS, chunks=chunks), most), "the page says that they agree"
    dummies = cost(FOUR_CELLS, policy="rda")
    ratios = (0.5, 0.7, 0.8, 0.9)
    needed = [solved(TWO_CELLS, 1, privacy=0.77, chunks="fewest", hit_ratio=r) for r in ratios]
    targets = np.linspace(*(solved(TWO_CELLS, privacy=end).target for end in ("min", "max")), 6)
    extra = [
        cost(TWO_CELLS, policy="spc", subsets=3, privacy=target) / cost(TWO_CELLS, privacy=target)
        for target in targets.tolist()
    ]
    four, six = (cost(TWO_CELLS, policy="spc", subsets=count) for count in (4, 6))
    by_chunks = (
        cost(FOUR_CELLS, policy="spc", subsets=3, privacy=0.84, chunks=count)
        for count in (1, 2, 10)
    )
    by_subsets = (
        solved(EVEN_CELLS, 1, policy="spc", subsets=n, privacy=0.81, chunks="fewest", hit_ratio=0.9)
        for n in (2, 4, 8)
    )
    mean_cost = figures.FIGURES[-1].panels[0].curves[0].theory
    few, many = (placement_count(subset_sizes(count, FILES), CACHE) for count in (3, FILES))
    return f"""\
## Random placements are cheaper than dummy traffic, as the paper says

The rest of this page is exact theory, in the paper's setting of {FILES} files and caches of {CACHE}. A cost is in
files per request on the backhaul. At the highest privacy, joint probabilistic caching (JPC) costs {most:.3f}
and the random dummy approach (RDA) {dummies:.3f}. That saves {1 - most / dummies:.0%}, where the paper's figure 4 has up to
19%: `edgeemu reproduce probabilistic-4`.

![Cost against privacy, for random placements and for random dummies](probabilistic-4.png)

The picture's points are means over seeds of runs of 3,000 requests, which are shorter than the command's.

## Splitting files into chunks buys no privacy, as the paper says

Disjoint probabilistic caching (DPC), which holds whole files, costs what JPC does with any number of
chunks: from {least:.3f} at the least privacy to {most:.3f} at the most. `edgeemu reproduce probabilistic-3`
shows it.

## A higher hit ratio needs more chunks and costs more, as the paper says

With a Zipf exponent of 1, hit ratios of {listed(ratios)} need {listed(each.chunks for each in needed)} chunks. They cost
{listed((each.cost(zipf(FILES, 1)) for each in needed), ".3f")}, and the cost drops back each time that a chunk is added:
`edgeemu reproduce probabilistic-5`. The paper gives no shares of requests for its figures with two
cells, and we take 0.7 and 0.3.

## More subsets bring the scalable policy closer to the best, but not at every step

Scalable probabilistic caching (SPC) with 3 subsets costs {min(extra) - 1:.0%} to {max(extra) - 1:.0%} more than JPC, where the paper has
6% to 9%. But at the highest privacy 6 subsets cost {six:.3f}, and 4 only {four:.3f}:
`edgeemu reproduce probabilistic-6`.

Its mean cost falls from {mean_cost(2):.3f} with 2 subsets to {mean_cost(FILES):.3f} with {FILES}. The placements to choose among grow from
{few} with 3 subsets to {many} with {FILES}, as the paper counts: `edgeemu reproduce probabilistic-8`.

## The scalable policy's cost does depend on the chunks

Lemma 2 says that more chunks do not improve SPC, and that is so. The remark after it, that they do not
affect the cost, is not. With 3 subsets and a privacy of 0.84, the cost is {listed(by_chunks, ".3f")} for 1, 2
and 10 chunks.

## Fewer subsets need more chunks, where the paper says fewer

At a privacy of 0.81, a hit ratio of 0.9 needs {listed(each.chunks for each in by_subsets)} chunks with 2, 4 and 8 subsets:
`edgeemu reproduce probabilistic-7`. Here we give the two cells equal shares, since that privacy is out
of reach with 0.7 and 0.3.
"""


def page() -> str:
    return f"""\
# Findings: probabilistic caching

These are our results for Hassanpour, Khonsari, Moradian and Shariatpanahi, "Privacy-preserving edge
caching: a probabilistic approach". The [scheme's page](../stages/probabilistic.md) explains it. A figure
from one run has its 99.9% interval. Those for learning over long epochs and for sizes are means over
{SEEDS} seeds, with 95% intervals.

{privacy()}
{sizes()}
{costs()}"""
