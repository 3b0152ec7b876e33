"""Reading a large GBD export: time beside Python's bare CSV parser, peak memory, and the cost of one more country."""

import csv
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
from measure import COMMAND, duration, row, table

from epithresh.sources.options import Query, Reading
from epithresh.sources.places import country_name, gbd_countries
from epithresh.sources.reading import read_table
from epithresh.sources.series import read_series

ROWS = 500_000
REPEATS = 3
PARSE = "import csv, sys; list(csv.reader(open(sys.argv[1], encoding='utf-8', newline='')))"


def write_export(path):
    """Invented values at full precision, in the layout with ids and names."""
    keys = ("measure", "location", "sex", "age", "cause", "metric")
    dimensions = (
        [(1, "Deaths"), (5, "Prevalence"), (6, "Incidence")],
        [(number, country_name(iso3)) for number, iso3 in gbd_countries().items()],
        [(3, "Both"), (1, "Male"), (2, "Female")],
        [(22, "All ages"), (27, "Age-standardized"), (1, "<5 years"), (24, "15-49 years"), (26, "70+ years")],
        [(1026, "Total burden related to hepatitis B")],
        [(1, "Number"), (3, "Rate")],
        [(year,) for year in range(1990, 2024)],
    )
    values = np.random.default_rng(0).lognormal(3, 2, ROWS).tolist()
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(
            [*(f"{key}_{part}" for key in keys for part in ("id", "name")), "year", "val", "upper", "lower"]
        )
        for labels, value in zip(itertools.product(*dimensions), values, strict=False):
            writer.writerow([*itertools.chain(*labels), value, 1.2 * value, 0.8 * value])


def cost(*arguments):
    """The processor time and the peak memory in MB of one process."""
    child = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = status
    assert status == 0, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main():
    with tempfile.TemporaryDirectory() as name:
        path, packed = Path(name) / "export.csv", Path(name) / "export.zip"
        write_export(path)
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.write(path, path.name)
        works = {
            "Python's `csv` module, into lists": (sys.executable, "-c", PARSE, path),
            "`epithresh data FILE`": (*COMMAND, "data", path),
            "`--country India --json`": (*COMMAND, "data", path, "--country", "India", "--json"),
            "The same, zipped": (*COMMAND, "data", packed, "--country", "India", "--json"),
            "`--json`, every row": (*COMMAND, "data", path, "--json"),
        }
        runs = list(zip(*([cost(*work) for work in works.values()] for _ in range(REPEATS)), strict=True))
        title = f"A GBD export of {ROWS:,} rows and {path.stat().st_size / 1e6:.0f} MB"
        table(title, "Work", "Processor time", "Ratio to the first", "Peak memory")
        for work, costs in zip(works, runs, strict=True):
            ratio = statistics.median(mine / bare for (mine, _), (bare, _) in zip(costs, runs[0], strict=True))
            row(work, duration([s for s, _ in costs]), f"{ratio:.1f}", f"{max(m for _, m in costs):.0f} MB")
        tidy, times = read_table(path, Reading()), []
        for iso3 in gbd_countries().values():
            began = time.process_time()
            read_series(read_table(path, Reading()), Query(iso3, ("prevalence rate",)))
            times.append(time.process_time() - began)
        row(f"One more of its {len(tidy.locations)} countries, in one process", duration(times), "", "")
