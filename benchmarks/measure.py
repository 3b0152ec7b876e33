"""Timing rivals side by side, and printing what was found."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
COMMAND = [str(Path(sys.executable).with_name("epithresh"))]


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def side_by_side(repeats, *works):
    """The times of each piece of work. They take turns, so that a slow spell of the machine hits them alike."""
    return list(zip(*([seconds(work) for work in works] for _ in range(repeats)), strict=True))


def process(*arguments, **options):
    return subprocess.run(arguments, check=True, capture_output=True, text=True, **options).stdout


def duration(times):
    value = statistics.median(times)
    scale, unit = next(((s, u) for s, u in ((1, "s"), (1e-3, "ms")) if value >= s), (1e-6, "µs"))
    return f"{value / scale:.3g} {unit}"


def table(title, *headings):
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def ratio_row(work, top, bottom, at_least=None, at_most=None):
    """The median and range of top/bottom over the repeats, against its goal."""
    ratios = [a / b for a, b in zip(top, bottom, strict=True)]
    middle = statistics.median(ratios)
    goal = f"≥ {at_least}" if at_least else f"≤ {at_most}"
    met = middle >= at_least if at_least else middle <= at_most
    spread = f"{middle:.3g} ({min(ratios):.3g} to {max(ratios):.3g})"
    row(work, f"{duration(top)} / {duration(bottom)}", spread, goal, "yes" if met else "**no**")


def ratio_table(title):
    table(title, "Ratio of times", "Times", "Median (range)", "Goal", "Met")
