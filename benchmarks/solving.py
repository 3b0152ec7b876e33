"""Many solves of the India model, beside libRoadRunner and a bare heyoka loop."""

from functools import partial

import heyoka
import numpy as np
import roadrunner
from measure import HERE, ratio_row, ratio_table, side_by_side
from scipy.integrate import solve_ivp

import epithresh as et

ROWS, RTOL, TIMES = 100_000, 1e-9, [2020, 2023]
PEER_ROWS = 5_000
NAMES = ("lambda", "beta", "mu", "sigma", "nu1", "nu2")


def derivative(state, values):
    (s, i, r), (births, beta, mu, sigma, nu1, nu2) = state, values
    return [
        births - beta * (s * i) - (nu1 + mu) * s,
        beta * (s * i) - (sigma + nu2 + mu) * i,
        nu1 * s + nu2 * i - mu * r,
    ]


def samples(study, rows=ROWS):
    generator = np.random.default_rng(0)
    return {name: study.parameters[name] * generator.uniform(0.5, 1.5, rows) for name in NAMES}


def bare_loop(start, table):
    """The least that a user of heyoka could write: no checks, and no care for failures or for a rare infection."""
    states = heyoka.make_vars("s", "i", "r")
    system = list(zip(states, derivative(states, [heyoka.par[k] for k in range(6)]), strict=True))
    integrator = heyoka.taylor_adaptive_batch(system, np.ones((3, 32)), tol=RTOL)
    state, pars, first = integrator.state, integrator.pars, np.array(start)[:, None]

    def work():
        result = np.empty((2, 3, table.shape[1]))
        for k in range(0, table.shape[1], 32):
            state[:], pars[:] = first, table[:, k : k + 32]
            integrator.set_time(0.0)
            for j, time in enumerate((5.0, 8.0)):
                integrator.propagate_until(time)
                result[j, :, k : k + 32] = state
        return result.transpose(2, 0, 1)

    return work


def road_runner(study, names, table, times, rtol):
    runner = roadrunner.RoadRunner(et.export(study, to="sbml"))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, 1e-5 * rtol
    runner.integrator.maximum_num_steps = 100_000
    runner.timeCourseSelections = list(study.compartments)
    ids = runner.model.getGlobalParameterIds()
    positions = np.array([ids.index(name) for name in names], dtype=np.int32)
    start, rows = runner.model.getFloatingSpeciesAmounts(), np.ascontiguousarray(table.T)

    def work():
        result = np.empty((len(rows), len(times), len(start)))
        for k, values in enumerate(rows):
            runner.model.setGlobalParameterValues(positions, values)
            runner.model.setFloatingSpeciesAmounts(start)
            result[k] = runner.simulate(times=[0, *times])[1:]
        return result

    return work


def main():
    study = et.load(HERE / "india.toml")
    values, start = samples(study), list(study.initial_values().values())
    table = np.array(list(values.values()))

    def ours(rtol=RTOL, **options):
        return lambda: et.simulate(study, times=TIMES, parameters=values, rtol=rtol, **options).states

    works = {
        "epithresh": ours(workers=1),
        "two cores": ours(workers=2),
        "the SciPy path": ours(engine="scipy", workers=1),
        "bare heyoka": bare_loop(start, table),
        "libRoadRunner": road_runner(study, NAMES, table[:, :PEER_ROWS], [5, 8], RTOL),
        "libRoadRunner at 1e-12": road_runner(study, NAMES, table[:, :PEER_ROWS], [5, 8], RTOL / 1000),
    }
    truth = ours(rtol=1e-14)()
    for k in range(0, ROWS, ROWS // 50):
        solved = solve_ivp(
            lambda _, y, k=k: derivative(y, table[:, k]), (0, 8), start, "DOP853", [5, 8], rtol=1e-13, atol=1e-16
        )
        assert np.allclose(solved.y.T, truth[k], rtol=1e-11, atol=0)
    results = {name: work() for name, work in works.items()}
    errors = {name: np.abs(found / truth[: len(found)] - 1).max() for name, found in results.items()}
    assert np.array_equal(results["epithresh"], results.pop("two cores")), "results depend on the workers"
    assert max(errors["epithresh"], errors["the SciPy path"]) < RTOL

    one, two, scipy, bare, *peers = side_by_side(21, *works.values())
    peer, matched = np.array(peers) * ROWS / PEER_ROWS
    long = partial(et.simulate, study, times=[2415], parameters=values, rtol=RTOL)
    ratio_table(f"{ROWS:,} parameter sets")
    ratio_row("libRoadRunner at the same accuracy / epithresh, one core", matched, one, at_least=100)
    ratio_row("libRoadRunner at the same tolerance / epithresh, one core", peer, one, at_least=100)
    ratio_row("epithresh / bare heyoka loop", one, bare, at_most=2)
    ratio_row("One core / two cores", one, two, at_least=1.6)
    ratio_row(
        "The same over 400 years", *side_by_side(7, partial(long, workers=1), partial(long, workers=2)), at_least=1.6
    )
    ratio_row("libRoadRunner at the same tolerance / the SciPy path", peer, scipy, at_least=5)
    print("\nLargest relative error in any row: " + ", ".join(f"{name} {errors[name]:.0e}" for name in results) + ".")
