"""What file sizes and timing give away in an ordinary cache."""

from scripts.findings.runs import expect, metric, run, shown

PADDINGS = ("none", "padme", "optimal", "fitted", "block", "power-of-two", "largest")
HIDDEN = "edgeemu run replacement --set replacement.hide_hits=true"


def row(padding: str) -> str:
    result = run(f"edgeemu run web --set replacement.padding={padding}")
    named = 1 - metric(result, "eavesdropper.error")["measured"]
    extra = metric(result, "replacement.padding_overhead")["measured"]
    return f"| `{padding}` | {named:.1%} | {extra:,.1%} |"


def page() -> str:
    rows = "\n".join(map(row, PADDINGS))
    plain = run("edgeemu run replacement")
    hidden = run(HIDDEN)
    expect(hidden, "neighbour", "holds")
    before, after = (
        1e3 * metric(each, "replacement.latency")["measured"] for each in (plain, hidden)
    )
    return f"""\
# Findings: an ordinary cache

## A reply's length names its file, unless it is padded

These figures are for the bundled `web`, which has 2,000 files with log-normal sizes. `optimal` lets
no file grow by more than 12%, `fitted` may add 10% on average, and `largest` leaves only what
popularity tells.

| `replacement.padding` | Requests whose file is named | Extra bytes |
| --- | --- | --- |
{rows}

Each row is a run such as `edgeemu run web --set replacement.padding=padme`.

![The leak against the overhead of each padding](../padding.png)

## A reply's timing tells a user what its neighbours fetched

A user who times its own requests tells its neighbours' files from others with an AUC of
{shown(plain, "neighbour.auc")}, where 0.5 is guessing: `edgeemu run replacement`.

Making every reply as slow as a miss brings that to {shown(hidden, "neighbour.auc")}.
The mean latency rises from {before:.1f} ms to {after:.1f} ms:
`{HIDDEN}`.
"""
