"""The India fit and its five profiles with pyPESTO, AMICI and Fides. Prints one JSON line.

Usage: fit_with_pypesto.py MODEL.xml EMPTY_FOLDER
"""

import json
import logging
import sys
import time
import tomllib
from pathlib import Path

import amici
import numpy as np
import pypesto
import pypesto.optimize
import pypesto.profile
from amici.sim import sundials

STUDY = tomllib.loads((Path(__file__).parent / "india.toml").read_text())
BOUNDS, DATA = STUDY["fit"]["estimate"], STUDY["fit"]["data"]


def compiled(sbml, folder):
    total = "(S + I + R)"
    formulas = {"prevalence": f"I/{total}", "incidence": f"beta*S*I/{total}", "mortality": f"sigma*I/{total}"}
    channels = [amici.MeasurementChannel(id_=f"seen_{name}", formula=text) for name, text in formulas.items()]
    amici.SbmlImporter(sbml).sbml2amici("india", folder, observation_model=channels, fixed_parameters=["lambda", "mu"])
    return amici.import_model_module("india", folder).get_model()


def problem_for(model):
    names = list(model.get_free_parameter_ids())
    logarithmic = np.array([BOUNDS[name]["min"] > 0 for name in names])
    scales = [sundials.ParameterScaling.log10 if log else sundials.ParameterScaling.none for log in logarithmic]
    model.set_parameter_scale(sundials.parameter_scaling_from_int_vector([int(scale) for scale in scales]))
    times = sorted({point["time"] - STUDY["start"] for point in DATA})
    model.set_timepoints(times)
    values, deviations = np.full((2, len(times), len(DATA)), np.nan)
    for column, point in enumerate(DATA):
        row = times.index(point["time"] - STUDY["start"])
        values[row, column], deviations[row, column] = point["value"], point["sd"]
    data = sundials.ExpData(model.get())
    data.set_measurements(values.ravel())
    data.set_noise_scales(np.nan_to_num(deviations.ravel(), nan=1.0))
    solver = model.create_solver()
    solver.set_relative_tolerance(1e-9)
    solver.set_absolute_tolerance(1e-14)
    lower, upper = (np.array([BOUNDS[name][end] for name in names], dtype=float) for end in ("min", "max"))
    lower[logarithmic], upper[logarithmic] = np.log10(lower[logarithmic]), np.log10(upper[logarithmic])
    objective = pypesto.AmiciObjective(model, solver, [data])
    return pypesto.Problem(objective, lower, upper, x_names=names), logarithmic


def main(sbml, folder):
    logging.disable(logging.WARNING)
    np.random.seed(0)
    began = time.perf_counter()
    problem, logarithmic = problem_for(compiled(sbml, folder))
    warm = time.perf_counter()
    optimizer = pypesto.optimize.FidesOptimizer(verbose=logging.ERROR)
    result = pypesto.optimize.minimize(problem, optimizer, n_starts=100, progress_bar=False)
    pypesto.profile.parameter_profile(problem, result, optimizer, progress_bar=False)
    intervals = {}
    for i, (name, path) in enumerate(zip(problem.x_names, result.profile_result.list[0], strict=True)):
        ratio = pypesto.profile.chi2_quantile_to_ratio(0.95)
        ends = np.array(pypesto.profile.calculate_approximate_ci(path.x_path[i], path.ratio_path, ratio))
        intervals[name] = (10**ends if logarithmic[i] else ends).tolist()
    print(json.dumps({"compile": warm - began, "warm": time.perf_counter() - warm, "intervals": intervals}))


if __name__ == "__main__":
    main(*sys.argv[1:])
