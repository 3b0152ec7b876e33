"""Invented countries whose answers are known, for the tests of the atlas."""

import math
import random

import pycountry

TIMES = (1, 2, 3, 4, 5, 6)
SD, RECOVERY, FIRST = 0.1, 0.5, 1e-12
# So few are infected that they grow exponentially, and the fit is a regression of their logarithm on time.
STUDY = f"""
name = "Invented"
infected = ["I"]
[compartments]
S = "1 - {FIRST}"
I = {FIRST}
[parameters]
b = 0.6
g = {RECOVERY}
[equations]
S = "-b*S*I + g*I"
I = "b*S*I - g*I"
[fit.estimate]
b = {{ min = 0.01, max = 2 }}
[[fit.data]]
observable = "I"
file = "cases.csv"
country_column = "country"
time_column = "time"
value_column = "cases"
noise = "log-normal"
sd = {SD}
"""


def cases(r0, seed=0):
    noise = random.Random(seed)
    return [FIRST * math.exp((r0 - 1) * RECOVERY * t + noise.gauss(0, SD / 2)) for t in TIMES]


def exact_interval(values):
    """The best R0 and its 95% interval."""
    squares = sum(t * t for t in TIMES)
    growth = sum(t * math.log(value / FIRST) for t, value in zip(TIMES, values, strict=True)) / squares
    return [1 + (growth + z * SD / math.sqrt(squares)) / RECOVERY for z in (0, -1.959964, 1.959964)]


def many(count):
    codes = sorted(country.alpha_3 for country in pycountry.countries)[:count]
    return {code: cases(0.5 + 1.5 * (i * 0.618 % 1), i) for i, code in enumerate(codes)}


def write(folder, countries, study=STUDY):
    """The study's path. ``countries`` has the cases of each place."""
    rows = [f'"{place}",{t},{value}' for place, own in countries.items() for t, value in zip(TIMES, own, strict=True)]
    (folder / "cases.csv").write_text("\n".join(["country,time,cases", *rows]), "utf-8")
    (folder / "study.toml").write_text(study, "utf-8")
    return folder / "study.toml"
