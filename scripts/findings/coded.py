"""What the paper on coded small cells says, beside what we measure."""

from edgeemu.maths import zipf
from edgeemu.protocols.coded.figures import FILES, PACKETS, REQUESTS_PER_CELL, ZIPF, best_rate
from edgeemu.protocols.coded.theory import known_text, mds, placement
from scripts.findings.runs import expect, metric, over_seeds, run, shown

SEEDS = 4
S1 = "edgeemu run coded"
OPEN = f"{S1} --set 'coded.secrecy=[]'"
RESEND = f"{S1} --set 'coded.secrecy=[\"resend\"]'"
BOTH = f'{S1} --set \'coded.secrecy=["resend", "cache"]\''
EARLY = (
    f"{RESEND} --set 'cells.range=\"45 m\"' "
    '--set \'adversary.wire.phases=["placement", "delivery"]\''
)
TEXT = (
    f"{BOTH} --set catalog.content=text --set adversary.wire.knows=ascii "
    "--set adversary.reader.knows=ascii"
)
PREFIX = f"{RESEND} --set 'adversary.wire.known_prefix=\"16 B\"'"
TRANSFORM = "--set coded.transform=true"
WALKING = f"{BOTH} --set 'users.speed=\"1.4 m/s\"' --set workload.rate=2"
WALK = "--set 'adversary.reader.walk=\"{} s\"'"
SCHEMES = ([], ["backhaul"], ["cache"])


def files(command: str, adversary: str) -> str:
    return over_seeds(
        lambda seed: metric(run(command, seed), f"{adversary}.files")["measured"], SEEDS, ".1f"
    )


def rates(**setting: float) -> str:
    """With no secrecy, under S1 and under S2."""
    plain, backhaul, cache = (best_rate(secrecy, **setting) for secrecy in SCHEMES)
    return f"{plain:.2f} with no secrecy, {backhaul:.2f} under S1 and {cache:.2f} under S2"


def secrecy() -> str:
    published, both = run(S1, 1), run(BOTH, 1)
    expect(published, "wire", "broken")
    expect(run(EARLY, 1), "wire", "broken")
    for adversary in ("wire", "reader"):
        expect(both, adversary, "holds")
        expect(run(TEXT, 1), adversary, "broken")
        expect(run(f"{TEXT} {TRANSFORM}", 1), adversary, "holds")
    expect(run(RESEND, 1), "wire", "holds")
    expect(run(PREFIX, 1), "wire", "broken")
    expect(run(f"{PREFIX} {TRANSFORM}", 1), "wire", "holds")
    uncached = FILES - len(published["stages"]["coded"]["details"]["cached"])
    places = len(both["attacks"]["reader"]["details"]["places"])
    plain, resent = best_rate([]), best_rate(["resend"])
    fewest = known_text.fewest_packets(mds.Code(4 * PACKETS, PACKETS))
    return f"""\
## S1 does not stop the paper's own eavesdropper

The paper says that under S1 an eavesdropper on one backhaul link recovers no file
(Proposition 3 and Corollary 1). That eavesdropper decodes
{files(S1, "wire")} files per link, where we predict
{metric(published, "wire.files")["predicted"]:.1f}: `{S1}`. S1 bounds only a mean. It leaves
{uncached} files uncached, and each crosses the link whole on its first request.

With no secrecy at all, the same eavesdropper decodes {files(OPEN, "wire")} files, where we predict
{metric(run(OPEN, 1), "wire.files")["predicted"]:.1f}: `{OPEN}`.

## Resending the same packets stops that eavesdropper

With our repair `resend` the eavesdropper decodes no file. The backhaul rate rises by
{resent / plain - 1:.1%}, from {plain:.3f} to {resent:.3f} files per request: `{RESEND}`.

## Sixteen known bytes of each file defeat `resend`, unless files are transformed

A link may lack only two packets of a rare file, and each known fragment is worth a packet. An
eavesdropper that knows the first 16 bytes of every file, which the paper's does not, decodes
{files(PREFIX, "wire")} files per link: `{PREFIX}`. With `{TRANSFORM}` it decodes none.

## An eavesdropper that also saw the caches being filled defeats `resend`

This eavesdropper is stronger than the paper's.
At a range of 45 m it decodes {files(EARLY, "wire")} files
per link: `{EARLY}`.

## S2 stops the paper's reader of caches

The paper says that under S2 nobody recovers a file from the caches in range (Proposition 5). The
reader decodes none at any of {places} places, the fullest ones with no user among them:
`{BOTH}`. With no secrecy it decodes
{files(OPEN, "reader")} files per place.

## Text decodes from fewer packets than the paper says it takes

The paper says that fewer than n packets reveal no part of a file (Section II-B). But {fewest} or
{fewest + 1} of {PACKETS} packets decode a file for an eavesdropper who knows that it is ASCII text,
which is more than the paper's knows. Under `resend` and S2, the eavesdropper then decodes
{files(TEXT, "wire")} files per link and the reader {files(TEXT, "reader")} per place: `{TEXT}`.

With our all-or-nothing transform neither decodes any. Add `{TRANSFORM}` to that command.
"""


def walking() -> str:
    expect(run(WALKING, 1), "reader", "holds")
    short, long = (run(f"{WALKING} {WALK.format(seconds)}", 1) for seconds in (30, 120))
    for result in (short, long):
        expect(result, "reader", "broken")
    cached = len(long["stages"]["coded"]["details"]["cached"])
    return f"""\
## A short walk defeats S2

S2 plans for the most cells that are in range at one place. A user who moves collects packets from
more cells than that. This reader is stronger than the paper's, which stands still, so the result
shows a limit of the scheme and no error in the paper.

Where users walk at 1.4 m/s, a reader that stands still decodes no file: `{WALKING}`. One that walks
as they do decodes {shown(short, "reader.files")} files in 30 seconds. In two minutes it decodes
{shown(long, "reader.files")} of the {cached} that are cached. These are means over the walks of one
run, with 99.9% intervals. Add `{WALK.format(120)}` to that command.
"""


def costs() -> str:
    popularity = zipf(FILES, ZIPF)
    least = placement.backhaul_floor(popularity, PACKETS, REQUESTS_PER_CELL).sum() / PACKETS
    floor = best_rate(["cache"], cache=FILES)
    useful = next(size for size in range(FILES) if best_rate(["cache"], cache=size) == floor)
    large, small = (placement.min_cache(zipf(n, ZIPF), REQUESTS_PER_CELL) for n in (FILES, 100))
    return f"""\
## The backhaul rate falls as caches grow, as the paper says

![The backhaul rate against the cache size](coded.png)

This is the paper's Fig. 6: `edgeemu reproduce coded-6`. S1 needs a cache of at least {least:.2f}
files in whole packets. Below that the paper plots a rate of 1, and we draw nothing. S2 gains
nothing past {useful} files.

## The rate grows with the library, and S1 then costs little, as the paper says

With 100 files the rate is {rates(files=100)}. With 400 it is {rates(files=400)}. This is Fig. 4:
`edgeemu reproduce coded-4`.

## S2 costs most at short range, as the paper says

At 45 m the rate is {rates(metres=45)}. At 60 m it is {rates()}. This is Fig. 5:
`edgeemu reproduce coded-5`.

## The least cache for S1 does not always grow with the library

The paper's Fig. 7 says that it grows with the requests and with the library, and is 0 while a link
has fewer requests than there are files. It does grow with the requests. But at {REQUESTS_PER_CELL}
requests it is {large:.2f} files for a library of {FILES}, and {small:.2f} for one of 100. For
{FILES} files it is 0 only below {1 / popularity[0]:.1f} requests. Corollary 2 lets rare files count
as negative needs: `edgeemu reproduce coded-7`.
"""


def page() -> str:
    return f"""\
# Findings: coded small cells

These findings are on Gabry, Bioglio and Land, "On Edge Caching with Secrecy Constraints". [The
scheme's page](../stages/coded.md) explains its two conditions: S1 for the backhaul, and S2 for the
caches.

Unless stated, there are {FILES} files with Zipf popularity {ZIPF}, caches of 20 files, {PACKETS}
packets per file, a range of 60 m and {REQUESTS_PER_CELL} requests per link. A figure with brackets
is a mean over {SEEDS} seeds, with its 95% interval. Backhaul rates are those of the theory on an
endless grid, which the plots compare with runs.

{secrecy()}
{walking()}
{costs()}
## What we chose where the paper is silent

The paper gives neither the packets per file nor the file size. Its text does not give the second
Zipf exponent of Fig. 7, for which we use 0.3. Its 316 sites do not fit a 60 m grid in a 500 m disc,
but sites at half-cell offsets within 600 m make 316.

The plots' points come from one square of the grid, which has the coverage of an endless one. They
share four seeds, so their errors move together. Fig. 7 is theory only.
"""
