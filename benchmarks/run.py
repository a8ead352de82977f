"""Run the benchmarks and print Markdown tables. The exit status is 1 if a peer's cross-validation score beats ours."""

import os
import platform
import sys
from argparse import ArgumentParser
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from time import perf_counter

import harness
import numpy as np
from harness import Case, duration, markdown, peak_megabytes, timed, verdict

from nprlit import MissingDataError

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"
BEGIN, END = "<!-- figures: written by make bench ARGS=--write -->", "<!-- end of figures -->"
HEADER = ["work", "ours", "target", "compared with", "its time", "we are faster by", "our score over its"]
PAGE_TOPICS = ("peers", "long", "release", "assess", "startup", "tables")
TOLERANCE = 1e-6  # the relative precision to which the search settles a score
WORSE = "**worse**"


def multiple(ratio: float) -> str:
    """How many times faster, or the fraction for a peer that is far ahead."""
    if ratio < 0.5:
        return f"1/{1 / ratio:.0f}"
    return f"{ratio:.2g}x" if ratio < 10 else f"{ratio:,.0f}x"


def case_rows(case: Case) -> list[list[str]]:
    """A row for the case, and one more for each peer after the first."""
    seconds, result = timed(case.run)
    times, answers = [seconds], {}
    for peer in case.peers:
        if (not peer.module or find_spec(peer.module)) and peer.installed():
            answers[peer.name] = peer.run() if peer.times_itself else timed(peer.run, slow=3)
            times.append(timed(case.run)[0])  # the machine's speed may have changed meanwhile
    seconds = median(times)
    ours, targets, peers = duration(seconds / case.repeats), [], []
    if case.seconds:
        targets.append(verdict(duration(case.seconds), seconds / case.repeats < case.seconds))
    if case.megabytes:
        peak = peak_megabytes(case.run)
        ours += f", {peak:.0f} MB"
        targets.append(verdict(f"{case.megabytes:g} MB", peak < case.megabytes))
    scores = case.scores(result) if case.scores else None
    for peer in case.peers:
        if peer.name not in answers:
            peers.append([peer.name, "not installed", "not measured", ""])
            continue
        measured, answer = answers[peer.name]
        ratio, score = measured / peer.share / seconds, ""
        time = duration(measured / peer.share / case.repeats)
        time += f", from 1/{1 / peer.share:,.0f} of the work" if peer.share < 1 else ""
        faster = multiple(ratio)
        faster += f" ({verdict(multiple(peer.target), ratio >= peer.target)})" if peer.target else ""
        if case.scores:
            worst = np.max(np.divide(scores, case.scores(answer)))
            score = f"{worst:.6f}" if worst <= 1 + TOLERANCE else f"{worst:.6f} {WORSE}"
        peers.append([peer.name, time, faster, score])
    first, *others = peers or [[""] * 4]
    return [[case.name, ours, "; ".join(targets), *first], *(["", "", "", *peer] for peer in others)]


def machine() -> str:
    """The hardware, the load before the run, and the versions."""
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    processor = names[0].partition(":")[2].strip() if names else platform.processor()
    load = f", load average {os.getloadavg()[0]:.1f} at the start" if hasattr(os, "getloadavg") else ""
    packages = ("numpy", "numba", "statsmodels", "kernelsmooth", "fastlpr")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages if find_spec(name))
    system = f"{platform.system()}{load}. Python {platform.python_version()}"
    kind = "processor time" if harness.clock is harness.cpu_time else "on the clock"
    return f"{processor}, {os.cpu_count()} cores, {system}, {versions}. Times are {kind}."


def section(topic: str, text: str) -> str:
    """The table of one topic, for the work whose name contains `text`. Empty if there is none."""

    def wanted(name: str) -> bool:
        if chosen := text.lower() in name.lower():
            print(f"{topic}: {name}", file=sys.stderr)
        return chosen

    module = import_module(f"bench_{topic}")
    heading = f"### {topic.capitalize()}\n\n{module.__doc__}\n\n"
    try:
        if hasattr(module, "cases"):
            header, rows = HEADER, [row for case in module.cases() if wanted(case.name) for row in case_rows(case)]
        else:
            header, rows = module.table(wanted)
    except MissingDataError:
        return heading + "Not measured: this needs a publisher's file, which `nprlit fetch` downloads."
    return heading + markdown(header, rows) if rows else ""


def main(arguments: list[str] | None = None) -> int:
    found = [path.stem.removeprefix("bench_") for path in sorted(HERE.glob("bench_*.py"))]
    topics = [*PAGE_TOPICS, *(topic for topic in found if topic not in PAGE_TOPICS)]
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"any of {', '.join(topics)} (default: all)")
    parser.add_argument("-k", default="", metavar="TEXT", help="only the work whose name contains this")
    parser.add_argument("--write", action="store_true", help="run everything, and put the headline tables in the docs")
    parser.add_argument("--cpu", action="store_true", help="count processor time, which a busy machine disturbs less")
    options = parser.parse_args(arguments)
    if unknown := set(options.topics) - set(topics):
        parser.error(f"no topic {min(unknown)!r}; choose from {', '.join(topics)}")
    if options.write and (options.topics or options.k):
        parser.error("--write replaces all the tables, so it takes no TOPIC or -k")
    harness.clock = harness.cpu_time if options.cpu else perf_counter
    parts = {"machine": machine()}
    print(parts["machine"], end="\n\n", flush=True)
    for topic in options.topics or topics:
        if table := section(topic, options.k):
            parts[topic] = table
            print(table, end="\n\n", flush=True)
    if len(parts) == 1:
        parser.error(f"no work has {options.k!r} in its name")
    if options.write:
        page = PAGE.read_text("utf-8")
        shown = [parts[name] for name in ("machine", *PAGE_TOPICS)]
        PAGE.write_text("\n\n".join([page[: page.index(BEGIN)] + BEGIN, *shown, page[page.index(END) :]]), "utf-8")
    return int(any(WORSE in part for part in parts.values()))


if __name__ == "__main__":
    sys.exit(main())
