"""The bundled planning study, against the same model written again with NumPy."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SHARED

import epithresh as et
from epithresh.theory.analysis import equilibrium_setting

WIDTHS, MID_AGE = np.array([2, 3, 10, 30.0]), np.array([1, 3.5, 10, 30, 60])
AGEING = np.diag(1 / WIDTHS, -1) - np.diag([*1 / WIDTHS, 0])


@pytest.fixture(scope="module")
def study():
    return et.load("hbv-planning")


def reproduction_number(p, birth_dose, series):
    """By following one case of each kind through life, and counting the cases that it causes."""
    reach = np.prod(1 / (1 + WIDTHS * p["young_death"]))
    mu = np.array([*[p["young_death"]] * 4, reach / (p["life_expectancy"] - (1 - reach) / p["young_death"])])
    people = np.linalg.solve(np.diag(mu) - AGEING, np.eye(5)[0])
    assert people.sum() == pytest.approx(p["life_expectancy"])
    eag = np.array([value for name, value in p.items() if name.startswith("eag_") and name != "eag_ratio"])
    weight, onset = eag + (1 - eag) / p["eag_ratio"], (MID_AGE > 15) * p["progression"] * MID_AGE / 60
    turning = p["acute_exit"] * (1 - p["acute_fatality"]) * np.exp(-0.645 * MID_AGE**0.455)
    risk = eag[3] * p["risk_positive"] * (1 - birth_dose * p["dose_efficacy_positive"])
    risk += (1 - eag[3]) * p["risk_negative"] * (1 - birth_dose * p["dose_efficacy_negative"])

    def course(_, x):
        acute, chronic, liver = x[:5], x[5:10], x[10]
        return [
            *(AGEING @ acute - (mu + p["acute_exit"]) * acute),
            *(AGEING @ chronic + turning * acute - (mu + onset + p["hbsag_loss"]) * chronic),
            onset @ chronic - (mu[4] + p["liver_death"] + p["treatment_uptake"]) * liver,
            acute.sum() + weight @ chronic + weight[4] * liver,
            chronic[3] / people[3] * risk * p["birth_chronicity"],
        ]

    beta = np.where(MID_AGE < 15, p["beta_children"], p["beta_adults"])
    exposed = beta * people / people.sum() * (1 - series * p["series_efficacy"])
    cases = [[*exposed, *[0] * 8], np.eye(13)[5]]
    caused = [solve_ivp(course, (0, 1000), case, method="LSODA", rtol=1e-11, atol=1e-14).y[11:, -1] for case in cases]
    return np.linalg.eigvals(caused).real.max()


def test_r0_with_and_without_the_interventions(study):
    treated = study.with_values({"treatment_uptake": 0.2, "risk_negative": 0.1})
    for version, coverage in ((study, (0.67, 0.94)), (treated, (0.67, 0.94)), (study.at(1990), (0, 0))):
        generation, r0, _ = equilibrium_setting(version)
        assert generation.disease_free.isolated
        assert all(check.holds for check in r0.checks)
        assert r0.value == pytest.approx(reproduction_number(version.parameters, *coverage), rel=1e-7)


def test_the_observables_account_for_every_carrier_and_death(study):
    """The stock of carriers changes by new chronic infections, less recoveries and deaths."""
    p, times = study.parameters, np.linspace(2025, 2035, 401)
    values = et.simulate(study.with_values({"treatment_uptake": 0.2}), times=times).values
    reach = np.prod(1 / (1 + WIDTHS * p["young_death"]))
    old_death = reach / (p["life_expectancy"] - (1 - reach) / p["young_death"])
    carriers, old = values["C"] + values["L"] + values["T"], values["C_45plus"] + values["L"] + values["T"]
    chronic_deaths = values["deaths"] - p["acute_exit"] * p["acute_fatality"] * values["A"]
    leaving = p["hbsag_loss"] * values["C"] + chronic_deaths + old_death * old + p["young_death"] * (carriers - old)
    change = np.trapezoid(values["new_chronic_infections"] - leaving, times)
    assert carriers[-1] - carriers[0] == pytest.approx(change, rel=1e-5)
    assert (values["new_infections"] > 5 * values["new_chronic_infections"]).all()


def test_every_parameter_has_a_source_or_is_marked(study):
    assert study.document.tables["parameters"].keys() <= study.sources.keys()
    assert all(study.sources[estimate.name].startswith("Estimated") for estimate in study.fit.estimates)


def test_the_values_in_the_file_are_the_best_fit(study):
    assert et.fit(study, evaluate=True).objective == pytest.approx(et.fit(study, starts=6).objective, abs=1e-3)


@pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="no downloads")
def test_the_documented_study_for_another_country_takes_its_numbers_from_downloads(tmp_path):
    page = (Path(__file__).parents[1] / "docs/hbv-planning.md").read_text("utf-8")
    (tmp_path / "kenya.toml").write_text(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[0])
    kenya = et.load(tmp_path / "kenya.toml", data=SHARED / "data")
    assert [point.value for point in kenya.fit.observations] == pytest.approx([0.022, 0.0166, 0.009, 0.004])
    assert 20e6 < sum(kenya.initial_values().values()) < 26e6
    assert 55 < kenya.parameters["life_expectancy"] < 70
