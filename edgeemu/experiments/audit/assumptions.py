"""Tells the user which cache an audit emulates, and how to describe the real one."""

from edgeemu.experiments.audit.subject import Subject
from edgeemu.report.numbers import counted
from edgeemu.report.run.traffic import volume


def assumed_cache(subject: Subject) -> list[str]:
    """Sentences on the requests and the cache that are emulated, with the flags to change."""
    stage = subject.stage
    topology = stage.topology
    in_bytes = topology.cache_bytes
    sizes = topology.cache if in_bytes is None else in_bytes
    size = counted(int(sizes.max()), "file") if in_bytes is None else volume(int(sizes.max()))
    size = size if sizes.min() == sizes.max() else f"up to {size}"
    backhaul = stage.scenario.links["backhaul"].latency / 1e6
    above = "the origin"
    if subject.parent_cache:
        core = stage.scenario.links["core"].latency / 1e6
        above = f"a parent cache that is {core:g} ms from the origin"
    part = "the whole log"
    if subject.logged > stage.requests.count:
        part = f"the start of the log's {subject.logged:,}, as you asked"
    sentences = [
        f"It audits {counted(stage.requests.count, 'request')} for "
        f"{counted(stage.catalog.files, 'file')}: {part}.",
        f"It assumes {counted(topology.cells, 'cache')} of {size}, with the policy "
        f"{stage.settings.policy}, {backhaul:g} ms from {above}. To change that, add, say, "
        f"--set 'cells.cache=10 GB' --set cells.count=4 --set {stage.name}.policy=sieve "
        "--set 'links.backhaul.latency=20 ms'.",
    ]
    if not subject.has_sizes:
        sentences.append(
            "The log gives no sizes, so it is audited for timing alone. Sizes are often the "
            "larger leak: name their column with --set workload.columns.size=NAME."
        )
        return sentences
    if subject.header:
        sentences.append(
            f"It adds {subject.header:,} B of headers to each size. If yours differ, or the log "
            "counts them as Apache's %O does, add --set 'catalog.header=0 B' or the like."
        )
    else:
        sentences.append("It takes the log's sizes to include the replies' headers.")
    if not subject.has_visits:
        sentences.append(
            "The log does not tell users apart, so the attack that follows visits is not tried. "
            "It may name far more files: give their column with --set workload.columns.user=NAME."
        )
    if topology.cells > 1:
        sentences.append(
            "The figures on sizes take one popularity for all caches. Where tastes differ by "
            "place, someone who knows the local ones names more files: audit that place's log."
        )
    return sentences
