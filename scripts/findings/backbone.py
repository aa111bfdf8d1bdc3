"""What a probing user and a compromised router learn on a graph of caches."""

from scripts.findings.runs import Result, expect, metric, run, shown

PLAIN = "edgeemu run backbone"
DOWN = f"{PLAIN} --set replacement.copy=down"
ASKING = f"{PLAIN} --set replacement.ask_neighbours=true"
HIDDEN = f"{PLAIN} --set replacement.hide_hits=true"
ROWS = {
    "`everywhere`": PLAIN,
    "`down`": DOWN,
    "`central`": f"{PLAIN} --set replacement.copy=central",
    "`random`": f"{PLAIN} --set replacement.copy=random",
    "`everywhere`, with `ask_neighbours`": ASKING,
}


def figure(result: Result, path: str) -> float:
    return metric(result, path)["measured"]


def milliseconds(result: Result) -> str:
    return f"{1e3 * figure(result, 'replacement.latency'):.1f} ms"


def costs(result: Result) -> list[str]:
    hops = figure(result, "replacement.hops")
    return [shown(result, "replacement.network_hit_ratio"), f"{hops:.2f}", milliseconds(result)]


def probed(result: Result) -> list[str]:
    details = result["attacks"]["neighbour"]["details"]
    found = [details["fetched"], *(each["fetched"] for each in details["path"])]
    areas = [shown(result, f"neighbour.{name}") for name in ("auc", "upstream_auc")]
    return [*areas, ", ".join(map(str, found))]


def snooped(result: Result) -> list[str]:
    return [shown(result, f"router.{name}") for name in ("read", "linked")]


def rows(cells) -> str:
    return "\n".join(f"| {name} | {' | '.join(cells(run(each)))} |" for name, each in ROWS.items())


def page() -> str:
    plain, hidden = run(PLAIN), run(HIDDEN)
    expect(hidden, "neighbour", "holds")
    return f"""\
# Findings: caches on a backbone

The bundled `backbone` is a made-up graph of 13 LRU caches, each with 10 users and room for 15 of
200 files. Each row below is a run such as `{DOWN}` or
`{ASKING}`.

## Fewer copies serve more requests

| `copy` | `network_hit_ratio` | `hops` | Latency |
| --- | --- | --- | --- |
{rows(costs)}

## A user learns how far away a file was cached

The user makes 600 probes at `delta`, four hops from the origin. Each hop adds its own time to a
reply, so the wait names the cache that served it. An AUC of 0.5 is guessing.

| `copy` | `auc`, at its own cell | `upstream_auc` | Others' files that it met, 0 to 4 hops away |
| --- | --- | --- | --- |
{rows(probed)}

No placement hides that. It changes only where files are found, and so whose requests they betray: a
cache near the origin answers for many cells. Making every reply as slow as one from the origin
does hide it, with an `auc` of {shown(hidden, "neighbour.auc")} and an `upstream_auc` of
{shown(hidden, "neighbour.upstream_auc")}.
The mean latency rises from {milliseconds(plain)} to {milliseconds(hidden)}: `{HIDDEN}`.

## A compromised router reads the misses of the cells behind it

`east` is compromised. It has one in 13 of the users, and three more cells lie behind it.

| `copy` | Requests whose file it reads | Those whose user it reads too |
| --- | --- | --- |
{rows(snooped)}

Each hop has its own ticket, so it names only its own users. `copy` matters little, since it
changes only how many requests end before they reach the router. With `ask_neighbours` the router
is also told what its neighbours miss, also in requests that never cross it.
"""
