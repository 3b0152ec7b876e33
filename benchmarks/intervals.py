"""How often 95% profile intervals hold the truth, for monthly negative binomial counts with planted parameters.

The data come from SciPy and NumPy alone, and reach epithresh as a user's files would.
"""

import datetime
import tempfile
from pathlib import Path

import numpy as np
from measure import row, table
from scipy.integrate import solve_ivp
from scipy.stats import binomtest

import epithresh as et

DATA_SETS, MONTHS = 200, 72
TRUTH = {"beta": 0.05, "w": 0.002, "rho": 0.1, "k": 8.0, "R0": 2.5}
STUDY = """
time_unit = "day"
start = 2015-01-01
infected = ["I"]
compartments = { S = 99900, I = 100, R = 0 }
parameters = { beta = 0.1, gamma = 0.02, w = 0.01, rho = 0.5, k = 1 }
observables = { cases = "beta*S*I/(S + I + R)" }
equations = { S = "w*R - cases", I = "cases - gamma*I", R = "gamma*I - w*R" }

[fit.estimate]
beta = { min = 0.01, max = 0.5 }
w = { min = 1e-4, max = 0.05 }
rho = { min = 0.001, max = 1 }
k = { min = 0.1, max = 1000 }

[[fit.data]]
observable = "cases"
file = "cases.csv"
time_column = "month"
value_column = "cases"
period = "month"
reporting = "rho"
dispersion = "k"
"""


def expected_counts(months):
    def rates(_, x):
        cases = TRUTH["beta"] * x[0] * x[1] / 1e5
        return [TRUTH["w"] * x[2] - cases, cases - 0.02 * x[1], 0.02 * x[1] - TRUTH["w"] * x[2], cases]

    days = [(month - months[0]).days for month in months]
    run = solve_ivp(rates, (0, days[-1]), [99900, 100, 0, 0], t_eval=days, rtol=1e-10, atol=1e-8)
    return TRUTH["rho"] * np.diff(run.y[3])


def write_study(folder, generator):
    months = [datetime.date(2015 + i // 12, i % 12 + 1, 1) for i in range(MONTHS + 1)]
    counts = generator.negative_binomial(TRUTH["k"], TRUTH["k"] / (TRUTH["k"] + expected_counts(months)))
    lines = [f"{month},{count}\n" for month, count in zip(months, counts, strict=False)]
    (folder / "cases.csv").write_text("month,cases\n" + "".join(lines))
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def main():
    generator, profiles = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(DATA_SETS):
            profiles.append(et.profile(write_study(Path(folder), generator), starts=20))
    table(f"Coverage over {DATA_SETS} data sets", "Quantity", "Truth", "Median estimate", "Covered (95% limits)")
    for name, truth in TRUTH.items():
        covered = sum(p.intervals[name].lower.value <= truth <= p.intervals[name].upper.value for p in profiles)
        low, high = binomtest(covered, DATA_SETS).proportion_ci()
        median = np.median([p.best[name] for p in profiles])
        row(name, f"{truth:g}", f"{median:.4g}", f"{covered / DATA_SETS:.1%} ({low:.1%} to {high:.1%})")
    print(f"\nCalled a poor fit: {sum(p.poor_fit for p in profiles)} of {DATA_SETS}.")
