import pickle

import pytest
from pytest import approx
from support import DATA, ode, open_sir

import epithresh as et

HBV = (DATA / "hbv.toml").read_text()
FIT = '\n[fit.estimate]\nbeta = { min = 0.1, max = 2 }\n\n[[fit.data]]\nobservable = "I"\ntime = 3\nvalue = 0.2\n'


def load(tmp_path, text, encoding="utf-8", **options):
    path = tmp_path / "study.toml"
    path.write_bytes(text.encode(encoding))
    return et.load(path, **options)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('rate = "beta*S*I"', 'rate = "betta*S*I"', 'unknown name "betta" in the flow S -> I.*Did you mean "beta"'),
        ("time_unit =", "time_units =", 'unknown key "time_units".*"time_unit"'),
        ('rate = "nu1*S"', 'rates = "nu1*S"', 'unknown key "rates" in \\[flows\\]'),
        ('time_unit = "year"', 'time_unit = "years"', "'year'"),
        ("I = 0.3", "I = -0.3", "initial value of I is negative"),
        ("I = 0.3", "I = 0,3", "decimal point"),
        ("mu = 0.0069", "mu = 1/70", "in quotes"),
        ("mu = 0.0069", "mu = nan", "finite"),
        ("mu = 0.0069", "mu = true", "a number"),
        ("mu = 0.0069", "beta = 1.0", "twice"),
        ("mu = 0.0069", "S = 1.0", "already in \\[compartments\\]"),
        ("mu = 0.0069", "t = 1.0", "name of time"),
        ('N = "S + I + R"', 'N = "S + I + R + N"', "cycle: N -> N"),
        ('N = "S + I + R"', 'N = "S + I + R', "quotation marks"),
        ('infected = ["I"]', 'infected = ["X"]', 'unknown compartment "X"'),
        ('infected = ["I"]', 'infected = "I"', "a list"),
        ("min = 0.1, max = 2", "min = 2, max = 0.1", "reversed"),
        ("beta = { min", "bta = { min", 'Did you mean "beta"'),
        ('observable = "I"', 'observable = "prevalance"', 'Did you mean "prevalence"'),
        ("time = 3", "time = -3", "before the start"),
        ("time = 3", 'time = "03/04/2020"', "year-month-day"),
        ("value = 0.2", "value = 0", "no relative error"),
    ],
)
def test_a_fault_is_reported_at_its_line_with_a_remedy(tmp_path, old, new, words):
    text = (HBV + FIT).replace(old, new, 1)
    line = (HBV + FIT).split(old)[0].count("\n") + 1
    with pytest.raises(et.InputError, match=f"(?s)study.toml:{line}: .*{words}") as caught:
        load(tmp_path, text)
    assert new in str(caught.value)
    assert caught.value.remedy


def test_the_mark_stands_under_the_faulty_name(tmp_path):
    with pytest.raises(et.InputError) as caught:
        load(tmp_path, HBV.replace('"nu2*I"', '"nu2*II"'))
    assert str(caught.value).split("\n")[1:3] == ['    rate = "nu2*II"', "                ^^"]


def test_a_fault_in_the_base_file_names_that_file(tmp_path):
    (tmp_path / "base.toml").write_text(HBV.replace("nu2*I", "nu3*I"))
    with pytest.raises(et.InputError, match=r"base.toml:\d+: unknown name"):
        load(tmp_path, 'model = "base.toml"\n[parameters]\nbeta = 2')


def test_a_multiple_replaces_an_inherited_threshold(tmp_path):
    plan = load(tmp_path, 'model = "hbv-india"\n[fit]\nthreshold_multiple = 5').fit
    assert (plan.threshold, plan.threshold_multiple) == (None, 5)


def test_files_that_refer_to_each_other_are_refused(tmp_path):
    with pytest.raises(et.InputError, match="leads back"):
        load(tmp_path, 'model = "study.toml"')


def test_tables_override_key_by_key(india, hbv):
    assert india.parameters["mu"] == approx(1 / 71.56)
    assert india.initial_values() == approx({"S": 0.6849418098, "I": 0.017, "R": 0.2980581902})
    assert india.model.rates == hbv.model.rates


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_windows_line_ends(tmp_path, hbv, encoding):
    study = load(tmp_path, HBV.replace("\n", "\r\n"), encoding)
    assert (study.model.rates, study.parameters) == (hbv.model.rates, hbv.parameters)


def test_text_pasted_from_a_pdf(tmp_path):
    clean = HBV.replace("beta", "β").replace("mu", "μ").replace("\nβ", '\n"β"').replace("\nμ", '\n"μ"')
    pasted = clean.replace('"β" =', "𝛽\u00a0=").replace('"μ" = 0.0069', "µ = 6.9e−3").replace('"μ*S"', "“µ·S”")
    pasted = pasted.replace("(μ + sigma)*I", "(𝜇 − −σ)×I")
    first, second = load(tmp_path, clean), load(tmp_path, pasted)
    assert (first.model.rates, first.parameters) == (second.model.rates, second.parameters)


def test_a_code_page_is_refused_rather_than_guessed(tmp_path):
    with pytest.raises(et.InputError, match=r"(?s)study.toml:\d+: .*UTF-8"):
        load(tmp_path, HBV.replace("mu", "µ"), "cp1252")


def test_computed_parameters_follow_what_is_set(tmp_path):
    study = load(tmp_path, HBV.replace("beta = 0.95", 'beta = "2*c"\nc = 0.1'), values={"c": "5/2"})
    assert et.analyze(study, budget=0).r0.value == approx(1.1249708763)
    with pytest.raises(et.InputError, match="computed from other"):
        et.bifurcate(study, vary={"beta": (0, 1)})


def test_limits(tmp_path):
    with pytest.raises(et.InputError, match="limit is 2,000"):
        ode("x0", {f"x{i}": 1 for i in range(2001)}, {}, {"x0": "0"})
    doubling = {f"d{i + 1}": f"sin(d{i}) + cos(d{i})" for i in range(40)} | {"d0": "S"}
    with pytest.raises(et.InputError, match="parts"):
        open_sir(definitions=doubling)
    with pytest.raises(et.InputError, match="too large"):
        open_sir(definitions={"u": "9", "v": "u^u/1e6", "w": "v^v"})
    with pytest.raises(et.InputError, match="20 MB"):
        load(tmp_path, "#" * 20_000_001)


def test_data_from_a_file_with_dates_and_units(tmp_path):
    (tmp_path / "cases.csv").write_text("Cases by day\n\nDate;Cases\n2020-01-08;12.5\n2020-01-15;\n2020-01-22;30\n")
    data = '\n[[fit.data]]\nobservable = "I"\nfile = "cases.csv"\n'
    data += 'time_column = "date"\nvalue_column = "cases"\nunit = "per 1000"'
    text = "start = 2020-01-01\n" + HBV.replace('"year"', '"week"') + data
    assert [(point.time, point.value) for point in load(tmp_path, text).fit.observations] == [(1, 0.0125), (3, 0.03)]
    (tmp_path / "cases.csv").write_text("date;cases\n2020-01-08;1,435\n")
    with pytest.raises(et.InputError, match=r'cases.csv:2: "1,435"'):
        load(tmp_path, text)
    (tmp_path / "cases.csv").write_text("date;cases\n43838;4\n")
    with pytest.raises(et.InputError, match="day number"):
        load(tmp_path, text)


def test_bundled_studies_load_and_copy(tmp_path):
    assert len(et.examples()) >= 7
    for example in et.examples():
        if example.name == "hbv-atlas":  # It needs the user's downloads.
            continue
        assert et.load(et.init(example.name, tmp_path)).model.rates == et.load(example.name).model.rates


def test_results_can_be_sent_to_another_process(hbv):
    analysis = et.analyze(hbv)
    assert pickle.loads(pickle.dumps(analysis)).to_dict() == analysis.to_dict()
