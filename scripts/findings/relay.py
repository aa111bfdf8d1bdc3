"""What the paper on coded relaying says, beside what we measure."""

from edgeemu.protocols.relay.theory import predictions
from edgeemu.protocols.relay.theory.squarelets import DIRECTIONS
from scripts.findings.runs import expect, metric, over_seeds, run

SEEDS = 4
FILES = 100
CACHE = 25
BUNDLED = "edgeemu run relay"
REPAIRED = f"{BUNDLED} --set relay.pad=true --set relay.scrambler=keyed"
PAPER = (
    f"{BUNDLED} --set catalog.files={FILES} --set users.count=1000 --set users.cache={CACHE} "
    "--set workload.requests=300 --set relay.updates=0 "
    "--set 'adversary={colluders={attack=\"collusion\"}}'"
)
UNCODED = "--set relay.placement=uncoded"
QUIET = f"{PAPER} --set adversary={{}}"  # the attack changes no figure of the stage


def mean(command: str, path: str, form: str = ".2f") -> str:
    return over_seeds(lambda seed: metric(run(command, seed), path)["measured"], SEEDS, form)


def hit_probability(command: str, blocks: int) -> str:
    def at(seed: int) -> float:
        curve = run(command, seed)["stages"]["relay"]["details"]["hit_probability"]
        return curve["measured"][curve["blocks"].index(blocks)]

    return over_seeds(at, SEEDS, ".2f")


def secrecy() -> str:
    published, repaired = run(BUNDLED, 1), run(REPAIRED, 1)
    expect(published, "paper", "holds")
    for adversary in ("last-hop", "old-file"):
        expect(published, adversary, "broken")
    for adversary in ("last-hop", "everywhere", "old-file"):
        expect(repaired, adversary, "holds")
    if metric(published, "old-file.recovered")["measured"] != 1:
        raise AssertionError("the page says that every new file is recovered")
    return f"""\
## The last hop gives no file to the paper's own eavesdropper

The paper says that the last hop has asymptotic perfect secrecy if a cache can make more keys than
there are files (Theorem 6). That is about one ciphertext, and an eavesdropper who knows no file.
With 40 files, caches of 10 and two updates, such an eavesdropper recovers none of
{published["attacks"]["paper"]["details"]["targets"]:,} fetches: `{BUNDLED}`. We test whole files
only, which is less than perfect secrecy asks.

## One who knows enough of a user's files opens the later ones

This eavesdropper knows the files of each user's first 15 fetches, and the first 16 bytes of every
file. In the same run it recovers {mean(BUNDLED, "last-hop.recovered", ".0%")} of the later fetches.
The paper grants no such knowledge, so this shows a limit of the scheme and no error in the paper.

## Whoever knows a replaced file reads the new one from the update

The paper says that an update is secure (Section VII). In the same run, an eavesdropper that
knows the old file recovers every new one. That is more than the paper's eavesdropper knows.

## An eavesdropper on all hops recovers the catalog

The paper leaves the other hops open (Remark 3), so this breaks no claim of its. In the same run, an
eavesdropper on all hops that knows the first 32 bytes of every file recovers
{mean(BUNDLED, "everywhere.recovered", ".0%")} of the files.

## A few users can decode the catalog between them

The paper leaves collusion open too (Remark 3). Four users with caches of {CACHE} decode
{mean(PAPER, "colluders.recovered", ".1%")} of {FILES} files, where we predict
{predictions.coded_hit_one(FILES, 4 * CACHE):.1%}: `{PAPER}`.

## Pads and a keyed scrambler stop the eavesdroppers, but not collusion

With our two repairs, no eavesdropper recovers anything, from a hop or an update.
The bytes on the secure link rise
from {mean(BUNDLED, "relay.secure_bytes", ".0f")} to
{mean(REPAIRED, "relay.secure_bytes", ".0f")} per request: `{REPAIRED}`. The repairs hold only
against bounded computing power, where the paper aims at secrecy against any.
"""


def costs() -> str:
    uncoded = f"{QUIET} {UNCODED}"
    proactive = f"{uncoded} --set relay.routing=proactive"
    directions = "\n".join(
        f"| {each} | {mean(f'{QUIET} --set relay.direction={each}', 'relay.hops_for_all')} |"
        for each in DIRECTIONS
    )
    coded_hops, plain_hops = (
        predictions.relays_per_request(FILES, CACHE, coded=coded) for coded in (True, False)
    )
    return f"""\
## Coding shortens the path to all files, but lengthens the path to one

![Hops against the cache size](relay.png)

The figures from here on use the paper's network, as in the command for collusion. Add `{UNCODED}`
for uncoded caches.

The paper's Fig. 4 says that with caches of {CACHE}, coded caching takes under 5 hops and uncoded
about 20. We measure {mean(PAPER, "relay.hops_for_all")} and
{mean(uncoded, "relay.hops_for_all", ".1f")} caches, but only to decode every file. For one file,
coded caching takes {mean(PAPER, "relay.hops")} relays and uncoded {mean(uncoded, "relay.hops")},
where we predict {coded_hops:.2f} and {plain_hops:.0f}. The plot is `edgeemu reproduce relay-4`.

## Any direction does as well, as the paper says

This is Theorem 1. We predict {predictions.coded_caches_for_all(FILES, CACHE):.2f} caches in every
direction.

| `relay.direction` | Caches that decode every file |
| --- | --- |
{directions}

## Coded blocks decode everything just past one block for each file, as the paper says

The chance of decoding all {FILES} files is {hit_probability(PAPER, FILES)} from {FILES} coded
blocks and {hit_probability(PAPER, FILES + 2)} from {FILES + 2}, where we predict
{predictions.coded_hit_all(FILES, FILES):.3f} and {predictions.coded_hit_all(FILES, FILES + 2):.3f}.
From 400 uncoded blocks it is only {hit_probability(uncoded, 400)}, where we predict
{predictions.uncoded_hit_all(FILES, CACHE, 400 // CACHE):.3f}. This is Fig. 5:
`edgeemu reproduce relay-5`.

## Coding lowers the throughput of single requests

The paper's Fig. 3 says that coding raises the throughput of reactive routing by the logarithm of
the number of files, and lowers that of proactive routing. The gain needs the hops for every file.
By the hops of single requests, each user gets {mean(PAPER, "relay.throughput", ",.0f")} files a
second with coded caches. With uncoded ones it gets {mean(uncoded, "relay.throughput", ",.0f")} if
routing is reactive, and {mean(proactive, "relay.throughput", ",.0f")} with
`--set relay.routing=proactive`. The plot is `edgeemu reproduce relay-3`.
"""


def page() -> str:
    return f"""\
# Findings: coded relaying

These findings are on Kiskani and Sadjadpour, "A Secure Approach for Caching Contents in Wireless Ad
Hoc Networks". [The scheme's page](../stages/relay.md) explains it. A figure with brackets is a mean
over {SEEDS} seeds, with its 95% interval.

{secrecy()}
{costs()}
## What we chose where the paper is silent

The paper leaves open two constants of its radio model, which we take as 1, and the size of a local
group, which here grows until it decodes every file. It does not say what a path does at the edge,
where ours turns, nor how the base station learns what is least used, which our users report. For
Fig. 3 we let the files grow as the square root of the users, with caches of 5.
"""
