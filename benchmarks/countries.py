"""How the atlas grows with the number of countries, and what one process does for all the workers.

Usage: countries.py [FOLDER OF REAL DOWNLOADS]
"""

import csv
import math
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pycountry
from measure import COMMAND, ratio_row, ratio_table, row, table

FEW, MANY, REPEATS = 24, 240, 3


def invent(folder, count):
    """Files for hbv-atlas in the publishers' layouts, with invented values under real ISO codes."""
    draw = random.Random(0).uniform
    place = ["DIM_GEO_CODE_M49", "DIM_GEO_CODE_TYPE", "GEO_NAME_SHORT"]
    files = {
        "F513188.csv": [["IND_CODE", "IND_NAME", "DIM_TIME", *place, "DIM_AGE", "RATE_PER_100_N"]],
        "gho.csv": [["COUNTRY", "YEAR", "IndicatorCode", "NumericValue"]],
        "bank.csv": [["Country Name", "Country Code", "Indicator Name", "Indicator Code", 2000, 2010, 2022, 2023]],
    }
    for country in list(pycountry.countries)[:count]:
        code, people, births = country.alpha_3, 10 ** draw(6, 8), draw(10, 40)
        share, young = 10 ** draw(-2.3, -1), draw(0.1, 0.4)
        for age, value in (("TOTAL", share), ("Y_LT5", share * young)):
            place = [int(country.numeric), "COUNTRY", country.name]
            files["F513188.csv"].append(["SDGHEPHBSAGPRV", "HBsAg", 2020, *place, age, round(100 * value, 3)])
        counts = {"LIVINGWITH": 1, "INFECTIONS_NEW": young * births / 1000, "DEATHS": 0.004}
        for name, each in counts.items():
            value = round(people * share * each * math.exp(draw(-0.3, 0.3)))
            files["gho.csv"].append([code, 2022, f"HEPATITIS_HBV_{name}_NUM", value])
        top = draw(60, 98)
        files["gho.csv"] += [[code, 2000 + i, "WHS4_117", round(top * min(i / 12, 1))] for i in range(25)]
        for name, key, value in (
            ("Population, total", "SP.POP.TOTL", round(people)),
            ("Birth rate, crude (per 1,000 people)", "SP.DYN.CBRT.IN", round(births, 1)),
            ("Life expectancy at birth, total (years)", "SP.DYN.LE00.IN", round(90 - 0.7 * births, 1)),
        ):
            files["bank.csv"].append([country.name, code, name, key, *[value] * 4])
    folder.mkdir()
    for name, rows in files.items():
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)
    return folder


def run(data, output):
    """Seconds elapsed, of all processes and of the main one; and the peak memory of all together, in MB."""
    began, used, peak = time.perf_counter(), {}, 0
    arguments = [*COMMAND, "atlas", "hbv-atlas", "--data", data, "-o", output]
    with psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as main:
        while main.poll() is None:
            try:
                family = [main, *main.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                used |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.1)
    if main.returncode:
        raise RuntimeError(f"the atlas of {data} failed")
    return time.perf_counter() - began, sum(used.values()), used[main.pid], peak / 1e6


def report(label, measured):
    elapsed, processor, main, memory = measured
    row(label, f"{elapsed:.1f} s", f"{processor:.1f} s", f"{main:.1f} s", f"{memory:.0f} MB")


def main(downloads=None, repeats=REPEATS):
    with tempfile.TemporaryDirectory() as scratch:
        output, runs = Path(scratch) / "atlas", {FEW: [], MANY: []}
        folders = {count: invent(Path(scratch) / str(count), count) for count in runs}
        table("hbv-atlas", "Run", "Elapsed", "Processor time", "Of that, the main process", "Peak memory")
        for count in list(runs) * repeats:
            shutil.rmtree(output, ignore_errors=True)
            runs[count].append(run(folders[count], output))
            report(f"{count} invented countries", runs[count][-1])
        report(f"{MANY} again, all saved", run(folders[MANY], output))
        if downloads:
            report("The downloads", run(downloads, Path(scratch) / "real"))
        ratio_table("Ten times the countries")
        for label, column in (("Elapsed", 0), ("Processor time", 1)):
            ratio_row(label, *([each[column] for each in runs[count]] for count in (MANY, FEW)), at_most=12)


if __name__ == "__main__":
    main(*sys.argv[1:2])
