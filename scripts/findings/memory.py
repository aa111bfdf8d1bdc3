"""What users' tastes and a drifting popularity do to schemes that assume neither."""

# ruff: noqa: E501  (a line of the page is shorter than the expressions that fill it)

from scripts.findings.runs import metric, over_seeds, run, shown

POPULATIONS = 16
SURVEYS = 5
ALIKE = (
    "edgeemu run probabilistic --set 'adversary={paper={attack=\"map\"}}' "
    "--set workload.requests=5000 --set probabilistic.redraw_every=10"
)
TASTES = "--set 'users.tastes={files=5,share=0.5}'"
LEASE = "edgeemu run leasing --set workload.rate=5"
SHARP = "--set survey.epsilon=8"


def drift(share: float) -> str:
    return f"--set 'workload.drift={{every=\"1 min\",share={share}}}'"


def breaks(command: str) -> int:
    """In how many populations the paper's adversary breaks the claim."""
    results = (run(command, seed) for seed in range(1, POPULATIONS + 1))
    return sum(result["attacks"]["paper"]["verdict"] == "broken" for result in results)


def population_row(label: str, command: str) -> str:
    def error(seed: int) -> float:
        return metric(run(command, seed), "paper.error")["measured"]

    errors = [error(seed) for seed in range(1, POPULATIONS + 1)]
    mean = over_seeds(error, POPULATIONS, ".3f")
    return f"| {label} | {mean} | {min(errors):.3f} to {max(errors):.3f} | {breaks(command)} |"


def tastes() -> str:
    loyal = f"{ALIKE} {TASTES}"
    if breaks(ALIKE) or not breaks(loyal):
        raise AssertionError("the page says that only tastes break the claim")
    return f"""\
## With tastes, probabilistic caching's claim depends on who the users are

The bundled topology has one user in each of 4 cells, and claims that the paper's adversary errs at
least 0.85 of the time. Here half of each user's requests go to 5 favourites of its own. Each of
{POPULATIONS} seeds draws other favourites.

| Users | Mean error | Least and most | Seeds that break the claim |
| --- | --- | --- | --- |
{population_row("Alike", ALIKE)}
{population_row("With tastes", loyal)}

The adversary knows nothing of the tastes, and still judges each reply alone. Favourites are drawn by
popularity, so on average it errs as often as before. But the policy hides only the popularity that it
was planned for, and a busy user who favours the adversary's guesses is exposed. The more users share a
cell, the more their tastes average out.

The second row is `{loyal}`.
"""


def lease_row(share: float) -> str:
    command = f"{LEASE} {SHARP} {drift(share)}"

    def revenue(seed: int) -> float:
        return metric(run(command, seed), "leasing.revenue")["measured"]

    def promised(seed: int) -> float:
        return metric(run(command, seed), "leasing.guaranteed_revenue")["predicted"]

    short = sum(revenue(seed) < promised(seed) for seed in range(1, SURVEYS + 1))
    earned, guaranteed = (over_seeds(each, SURVEYS, ",.0f") for each in (revenue, promised))
    return f"| {share:g} | {earned} | {guaranteed} | {short} |"


def lease() -> str:
    rows = "\n".join(map(lease_row, (0, 0.1, 0.3)))
    noisy = f"{LEASE} {drift(0.3)}"
    still, drifting = (metric(run(each), "leasing.revenue") for each in (LEASE, noisy))
    if still["measured"] != drifting["measured"]:
        raise AssertionError("the page says that drift costs the noisy survey's lease nothing")
    return f"""\
## Drift wears away a lease's guarantee

The lease is planned on one survey, at ε = 8, and then serves for 17 minutes. Each minute, some files
trade ranks. The margin of error allows for the survey's noise, and not for change.

| Share of files that trade | Revenue | Guaranteed revenue | Seeds of {SURVEYS} that earn less than that |
| --- | --- | --- | --- |
{rows}

The last row is `{LEASE} {SHARP} {drift(0.3)}`.

A plan that knows less has less to lose. At the bundled ε = 2 it caches the same share of every file,
and earns {shown(run(noisy), "leasing.revenue").partition(" [")[0]} with drift or without: `{noisy}`.
"""


def page() -> str:
    return f"""\
# Findings: tastes and drift

Both papers take each request as a fresh draw from one popularity. These runs give the
[workload a memory](../workloads.md), so they show limits of the schemes, and no error in the papers.
A mean over seeds has its 95% interval.

{tastes()}
{lease()}"""
