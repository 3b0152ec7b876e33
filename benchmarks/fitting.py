"""100 starts and all profiles of the India problem, beside pyPESTO with AMICI and Fides."""

import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import COMMAND, HERE, process, ratio_row, ratio_table, seconds
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.stats import chi2
from solving import NAMES, derivative

import epithresh as et

STUDY = HERE / "india.toml"


def true_end(study, name, side, guess):
    """An interval's end by another method: SLSQP pushes the parameter as far as the likelihood allows."""
    estimates, data = study.fit.estimates, study.fit.observations
    names, scale = (
        [e.name for e in estimates],
        np.array([max(guess[e.name], 0.1 * e.upper * (e.lower == 0)) for e in estimates]),
    )

    def slack(point):
        p = study.parameters | dict(zip(names, point * scale, strict=True))
        start, values = [0.983 - p["R2015"], 0.017, p["R2015"]], [p[key] for key in NAMES]
        s, i, r = solve_ivp(
            lambda _, y: derivative(y, values), (0, 8), start, "DOP853", [5, 8], rtol=1e-12, atol=1e-15
        ).y
        share = i / (s + i + r)
        model = share[0], p["beta"] * s[1] * share[1], p["sigma"] * share[1]
        return chi2.ppf(0.95, 1) - sum(((m - d.value) / d.sd) ** 2 for m, d in zip(model, data, strict=True))

    k, bounds = names.index(name), [(e.lower / s, e.upper / s) for e, s in zip(estimates, scale, strict=True)]
    first = 0.98 * np.array([guess[key] for key in names]) / scale
    options = {"ftol": 1e-12, "maxiter": 300}
    found = minimize(
        lambda x: -side * x[k],
        first,
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": slack},
        options=options,
    )
    return found.x[k] * scale[k]


def main():
    study = et.load(STUDY)

    def ours():
        return et.profile(study, fit=et.fit(study, starts=100))

    result = ours()
    peer_cold, peer_warm, cold, warm = [], [], [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as name:
            folder, printed = Path(name), []
            et.export(study, folder / "india.xml", to="sbml")
            # An empty cache folder makes heyoka compile afresh. AMICI finds CMake and SWIG on the path.
            path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
            fresh = partial(process, env=os.environ | {"XDG_CACHE_HOME": name, "PATH": path})
            peer = partial(fresh, sys.executable, HERE / "fit_with_pypesto.py", folder / "india.xml", folder / "amici")
            peer_cold.append(seconds(lambda peer=peer, printed=printed: printed.append(peer())))
            cold.append(seconds(partial(fresh, *COMMAND, "profile", STUDY, "--starts", "100", "--json")))
            assert (folder / "heyoka").exists(), "the start was not cold"
        theirs = json.loads(printed[0].splitlines()[-1])
        peer_warm.append(theirs["warm"])
        warm.append(seconds(ours))
    ratio_table("100 starts and all profiles")
    ratio_row("pyPESTO / epithresh, compiled code warm", peer_warm, warm, at_least=20)
    ratio_row("pyPESTO / epithresh, whole process from cold", peer_cold, cold, at_least=8)

    errors = []
    for name, ends in theirs["intervals"].items():
        interval = result.intervals[name]
        for side, end, other in zip((-1, 1), (interval.lower, interval.upper), ends, strict=True):
            if end.status == "crossed":
                errors.append(np.abs(np.array([end.value, other]) / true_end(study, name, side, end.parameters) - 1))
    print(
        "\nLargest relative error of an interval's end: epithresh {:.0e}, pyPESTO {:.0e}.".format(
            *np.max(errors, axis=0)
        )
    )
