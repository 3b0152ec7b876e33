"""Whether posteriors are right: India against importance sampling, and simulation-based calibration."""

import time
import tomllib
from dataclasses import replace

import numpy as np
import tomli_w
from measure import HERE, row, table
from scipy.stats import chisquare

import epithresh as et
from epithresh.engine.integration import Solver
from epithresh.inference.objective import Objective
from epithresh.inference.priors import Prior
from epithresh.inference.sampling import sample_posterior
from epithresh.model.document import read_toml
from epithresh.model.loading import build_study

# The probability that R0 is above 1, then its median and interval; and the margin allowed for the probability.
INDIA = {"uniform": ((0.013, 0.341, 0.256, 0.86), 0.01), "log-uniform": ((0.354, 0.856, 0.296, 1.38), 0.04)}
REPEATS, RANKED, BINS = 200, 99, 10

OUTBREAK = """
infected = ["I"]
compartments = { S = 995, I = 5 }
parameters = { beta = 0.6, gamma = 0.25, seen = 0.5 }
equations = { S = "-beta*S*I/1000", I = "beta*S*I/1000 - gamma*I" }
disease_free = { S = 1000 }

[fit]
noise = "poisson"
estimate.beta = { min = 0.1, max = 2, prior = "log-uniform" }
estimate.gamma = { min = 0.05, max = 1, prior = "log-uniform" }
estimate.seen = { min = 0.1, max = 1 }
data = [{ observable = "I", reporting = "seen", time = [4, 8, 12, 16], value = [1, 1, 1, 1] }]
"""


def india(prior):
    model, tables = (
        tomllib.loads((HERE.parent / "tests/data" / f"{name}.toml").read_text()) for name in ("hbv", "india")
    )
    del tables["model"], tables["fit"]["threshold"]
    tables["fit"]["noise"] = "normal"
    for bounds in tables["fit"]["estimate"].values():
        bounds["prior"] = prior if bounds["min"] > 0 else "uniform"
    for point in tables["fit"]["data"]:
        point["sd"] = 0.05 * point["value"]
    return build_study(read_toml(tomli_w.dumps(model | tables), "india.toml"))


def india_seeds():
    table("India, five seeds", "Priors", "P(R0 > 1)", "Median", "2.5%", "97.5%", "CPU seconds", "Met")
    for prior, (reference, margin) in INDIA.items():
        found = []
        for seed in range(5):
            began = time.process_time()
            r0 = et.posterior(india(prior), seed=seed, workers=1).r0
            found.append((r0.probability_above_one, r0.median, r0.lower, r0.upper, time.process_time() - began))
        found, allowed = np.array(found), [margin, *(0.08 * value for value in reference[1:])]
        met = (np.abs(found[:, :4] - reference) <= allowed).all()
        row(prior, *(f"{column.min():.3g} to {column.max():.3g}" for column in found.T), "yes" if met else "**no**")
        row("reference", *map(str, reference), "", "")


def calibration():
    """A truth drawn from the prior is, given data simulated from it, just one more draw from the posterior."""
    study, generator = build_study(read_toml(OUTBREAK, "outbreak.toml")), np.random.default_rng(0)
    plan = study.fit
    objective = Objective(study, plan.estimates, Solver())
    truths = Prior(plan.estimates).values(generator.standard_normal((REPEATS, 3)))
    ranks, failed = [], 0
    for seed, (truth, data) in enumerate(zip(truths, objective.replicate(truths, generator), strict=True)):
        points = tuple(replace(point, value=value) for point, value in zip(plan.observations, data, strict=True))
        draws = sample_posterior(
            replace(study, fit=replace(plan, observations=points)), samples=1000, seed=seed, workers=1
        )
        p = np.vstack([truth, draws.spread(RANKED)])
        values = np.column_stack([p, p[:, 0] / p[:, 1], objective.with_data(data).costs(p)])
        ranks.append((values[1:] < values[0]).sum(axis=0))
        failed += not draws.diagnostics.reliable
    title = f"Simulation-based calibration: {REPEATS} outbreaks, of which {failed} failed the sampler's checks"
    table(title, "Quantity", "Ranks in each tenth", "Chi-squared p", "Uniform")
    names = [*study.parameters, "R0", "likelihood"]
    for name, own in zip(names, np.transpose(ranks), strict=True):
        counts = np.bincount(own * BINS // (RANKED + 1), minlength=BINS)
        p = chisquare(counts).pvalue
        row(name, " ".join(map(str, counts)), f"{p:.2f}", "yes" if p > 0.05 / len(names) else "**no**")


def main():
    india_seeds()
    calibration()
