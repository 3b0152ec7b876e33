"""Grouped models are shown once with subscripts, and their numbers by group."""

import pytest

import epithresh as et
from epithresh.reporting import html, latex
from epithresh.reporting.blocks import Equations, Figure, Table
from epithresh.reporting.figures.style import render
from epithresh.reporting.outline import sections_of
from epithresh.reporting.sections.model import model_section

STUDY = """
infected = ["I", "W"]
flows = [
    { to = "S[0-4]", rate = "births" },
    { from = "S", to = "I", rate = "S*(sum(c*I, age) + W)" },
    { from = "I[5+]", to = "S", rate = "gamma*I" },
    { from = "I", to = "I", across = "place", rate = "m*I" },
    { from = "I", to = "W", rate = "xi*I" },
    { from = "S", rate = "mu*S" },
    { from = "W", rate = "W" },
]
[groups]
age = { labels = ["0-4", "5+"], widths = [5], compartments = ["S", "I"] }
place = { labels = ["<b>", "x_$%", "ü"], compartments = ["S", "I"] }
[compartments]
S = 1
I = 0.1
W = 0
[parameters]
births = [1, 2, 3]
mu = [0.1, 0.2]
gamma = 1
xi = 0.5
[matrices]
c = [[0.1, 0.2], [0.3, "xi"]]
m = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
[scenarios.late]
"mu[5+]" = 0.3
[sources]
mu = "Census"
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("groups") / "study.toml"
    path.write_text(STUDY, "utf-8")
    return et.load(path)


def blocks_of(sections, kind):
    return [block for section in sections for block in section.blocks if isinstance(block, kind)]


def test_each_equation_is_written_once(study):
    text = " ".join(" ".join(line.text for line in blocks_of([model_section(study)], Equations)[0].lines).split())
    infection = "S[i,k]*(W + sum(c[i,j]*I[j,k], j))"
    assert text == (
        f"dS[i,k]/dt = [i = 0-4]*births[k] - {infection} + [i = 5+]*gamma*I[i,k] - mu[i]*S[i,k] "
        "+ S[i-1,k]/width[i-1] - S[i,k]/width[i] "
        f"dI[i,k]/dt = {infection} - [i = 5+]*gamma*I[i,k] - sum(m[k,l]*I[i,k], l) + sum(m[l,k]*I[i,l], l) - xi*I[i,k] "
        "+ I[i-1,k]/width[i-1] - I[i,k]/width[i] "
        "dW/dt = sum(xi*I[j,l], j, l) - W"
    )


def test_values_are_shown_by_group_with_scenarios_and_sources(study):
    tables = {table.key: table for table in blocks_of([model_section(study)], Table)}
    assert len(tables["flows"].rows) == 7
    assert tables["parameters-by-group-2"].rows == [["0-4", 0.1, 0.1], ["5+", 0.2, 0.3]]
    assert [row[1] for row in tables["parameter-sources"].rows] == ["Census"]


def test_equilibria_and_elasticities_add_up_over_groups(study):
    found = et.analyze(study)
    tables = {table.key: table for table in blocks_of(sections_of(found), Table)}
    total = sum(value for name, value in found.disease_free.state.items() if name.startswith("S_"))
    assert tables["equilibria"].rows[0][1] == pytest.approx(total)
    assert tables["equilibrium1-by-group"].rows[-1][:3] == ["All", "", pytest.approx(total)]
    # Every entry of F is in proportion to the births.
    births = next(value for name, value in tables["elasticities-all-groups"].rows if "births" in name)
    assert births == pytest.approx(1)


def test_labels_stay_text_in_every_format(study):
    sections = [model_section(study), *sections_of(et.simulate(study, until=5))]
    figures = blocks_of(sections, Figure)
    assert [figure.key for figure in figures][-2:] == ["trajectories-by-group-1", "trajectories-by-group-2"]
    pictures = {figure.key: render(figure, ["png"], dpi=30)["png"] for figure in figures}
    assert "&lt;b&gt;" in html.render("report", "", sections, pictures)
    assert r"x\_\$\%" in latex.render("", sections, None)
