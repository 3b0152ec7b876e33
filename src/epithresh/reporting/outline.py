"""Which sections each result has, and in what order."""

import re
from dataclasses import replace

from epithresh.dynamics.bifurcation import Bifurcation
from epithresh.dynamics.sensitivity import Sensitivity
from epithresh.dynamics.simulation import Simulation
from epithresh.inference.design import Design
from epithresh.inference.fitting import Fit
from epithresh.inference.identifiability import Identifiability
from epithresh.inference.posterior import Posterior
from epithresh.inference.profiles import Profile
from epithresh.planning.atlas.survey import Atlas
from epithresh.planning.inverse import Plan
from epithresh.planning.projection import Projection
from epithresh.reporting.blocks import Block, Cell, Paragraph, Section, Table, number
from epithresh.reporting.gathering import Report
from epithresh.reporting.sections.atlas import atlas_sections
from epithresh.reporting.sections.bifurcation import bifurcation_sections, centre_manifold_section, notation_section
from epithresh.reporting.sections.changes import changes_section
from epithresh.reporting.sections.data import data_sections, origins_section
from epithresh.reporting.sections.design import design_section
from epithresh.reporting.sections.equilibria import equilibria_section, invariance_section, stability_section
from epithresh.reporting.sections.fit import fit_section
from epithresh.reporting.sections.identifiability import identifiability_section
from epithresh.reporting.sections.inverse import inverse_sections
from epithresh.reporting.sections.model import model_section, regimes_section, simulation_section
from epithresh.reporting.sections.posterior import posterior_section
from epithresh.reporting.sections.profile import profile_section
from epithresh.reporting.sections.projection import projection_sections
from epithresh.reporting.sections.sensitivity import sensitivity_section
from epithresh.reporting.sections.summary import summary_section
from epithresh.reporting.sections.threshold import influence_section, r0_finding, r0_section, split_note
from epithresh.sources.listing import Data
from epithresh.theory.analysis import Analysis

Shown = (
    Analysis
    | Simulation
    | Bifurcation
    | Sensitivity
    | Fit
    | Profile
    | Identifiability
    | Posterior
    | Design
    | Projection
    | Plan
    | Atlas
    | Data
    | Report
)


def title_of(result: Shown) -> str:
    if isinstance(result, Atlas):
        return result.name
    return result.file if isinstance(result, Data) else result.study.name


def sections_of(result: Shown) -> list[Section]:
    match result:
        case Analysis():
            return [
                r0_section(result, with_flows=True),
                equilibria_section(result, {}),
                influence_section(result, result.formulas),
                centre_manifold_section(
                    result.threshold, result.formulas.normal_form, "", result.study.document.grouping
                ),
                stability_section(result),
                invariance_section(result),
            ]
        case Simulation():
            return [simulation_section(result)]
        case Bifurcation():
            return [notation_section(result), *bifurcation_sections(result)]
        case Sensitivity():
            return [sensitivity_section(result), Section("Notation", split_note(result.new_infections, result.study))]
        case Fit():
            return [fit_section(result), Section("Notation", split_note(result.new_infections, result.study))]
        case Profile():
            return [profile_section(result), Section("Notation", split_note(result.new_infections, result.study))]
        case Identifiability():
            return [identifiability_section(result)]
        case Posterior():
            return [posterior_section(result)]
        case Design():
            return [design_section(result)]
        case Projection():
            return projection_sections(result)
        case Plan():
            return inverse_sections(result)
        case Atlas():
            return atlas_sections(result)
        case Data():
            return data_sections(result)
    return _report_sections(result)


def _where(scenario: str | None) -> str:
    return f" in the scenario “{scenario}”" if scenario else ""


def _report_sections(report: Report) -> list[Section]:
    fits = [fit for fit in (report.fit, report.evaluation) if fit]
    fitted = [fit_section(*fits)] if fits else []
    profiled = [profile_section(report.profile, explained=bool(report.identifiability))] if report.profile else []
    determined = [identifiability_section(report.identifiability)] if report.identifiability else []
    sampled = [posterior_section(report.posterior)] if report.posterior else _no_posterior(report)
    designed = [design_section(report.design)] if report.design else []
    ahead = projection_sections(report.projection) if report.projection else []
    ahead += inverse_sections(report.plan) if report.plan else []
    # What the data say matters most to a reader, so it leads the findings although its sections come later.
    topics = {
        "What the data say": [*profiled, *sampled, *fitted],
        "Why, and what to measure next": [*determined, *designed],
        "Looking ahead": ahead,
    }
    leading = {topic: [f for section in parts for f in section.findings] for topic, parts in topics.items()}
    summary = [summary_section(report.projection, report.plan, report.fit)] if report.projection else []
    sections = [
        *summary,
        *(Section("", [], findings, topic) for topic, findings in leading.items() if findings),
        Section("", [], topic="The model" if any(leading.values()) else ""),
        *_theory(report),
        *(replace(section, findings=[]) for section in (*fitted, *profiled, *determined, *sampled, *designed, *ahead)),
        origins_section(report.study),
        _published(report),
        _provenance(report),
    ]
    return _with_warnings_once(sections)


def _theory(report: Report) -> list[Section]:
    study, analysis, scenario = report.study, report.analysis, report.study.report.scenario
    focus, where = report.scenarios[scenario] if scenario else analysis, _where(scenario)
    others = [r0_finding(other, _where(key)) for key, other in report.scenarios.items()]
    stability = stability_section(analysis)
    sampled = zip(report.sensitivity, report.settings["sensitivity_scenarios"], strict=True)
    return [
        model_section(study),
        changes_section(study),
        invariance_section(analysis),
        r0_section(analysis, with_flows=False, where=" at the file's values" if report.fit or report.scenarios else ""),
        equilibria_section(analysis, report.scenarios),
        replace(stability, findings=[*stability.findings, *others]),
        influence_section(focus, analysis.formulas, where),
        regimes_section(report.trajectories),
        *(bifurcation_sections(report.bifurcation, where) if report.bifurcation else []),
        *(sensitivity_section(result, f"sensitivity-{i + 1}", _where(key)) for i, (result, key) in enumerate(sampled)),
    ]


def _no_posterior(report: Report) -> list[Section]:
    if not report.fit or report.fit.is_likelihood:
        return []
    text = (
        'No probability is given, since the "relative" objective does not say how uncertain the data are. To have one, '
        'write noise = "normal" under [fit], remove any threshold, and give each data point an sd, or lower and upper.'
    )
    return [Section("The posterior", [Paragraph(text)])]


def _with_warnings_once(sections: list[Section]) -> list[Section]:
    seen: list[Block] = []
    result = []
    for section in sections:
        blocks = [block for block in section.blocks if not (isinstance(block, Paragraph) and block in seen)]
        seen += [block for block in blocks if isinstance(block, Paragraph) and block.warning]
        result.append(replace(section, blocks=blocks))
    caution = f"{len(seen)} caution{'s are' if len(seen) > 1 else ' is'} marked in the sections below."
    return [*result, Section("", [], [caution])] if seen else result


def _digits(printed: str) -> int:
    return min(len(re.sub(r"e.*|\D", "", printed).lstrip("0")), 13)


def _published(report: Report) -> Section:
    title, figures = "Published figures", report.published
    if not figures:
        return Section(title, [])
    rows: list[list[Cell]] = [
        [f.label, f.printed, number(f.recomputed, 2 + max(_digits(f.printed), 3)), f.status, f.note] for f in figures
    ]
    counts = {status: sum(f.status == status for f in figures) for status in ("agrees", "differs", "not recomputed")}
    rest = f", and {counts['not recomputed']} could not be recomputed" if counts["not recomputed"] else ""
    finding = (
        f"Of {len(figures)} published figures, {counts['agrees']} agree with those recomputed here and "
        f"{counts['differs']} differ{rest}."
    )
    caption = (
        "A figure agrees if the recomputed value rounds to its printed digits, or is within a tolerance that the "
        "study states."
    )
    return Section(
        title,
        [Table("published", caption, ["Figure", "Published", "Recomputed", "Result", "Note"], rows)],
        [finding],
    )


def _provenance(report: Report) -> Section:
    failures = [f"{title} could not be computed. {reason}" for title, reason in report.not_computed.items()]
    settings = {key: value for key, value in report.settings.items() if isinstance(value, str | int | float)}
    rows: list[list[Cell]] = [[key, number(v) if isinstance(v, float) else str(v)] for key, v in settings.items()]
    rows += [[library, version] for library, version in report.versions.items()]
    table = Table("settings", "Seed, settings and versions. Every number is in results.json.", ["Item", "Value"], rows)
    return Section("Versions, seed and settings", [table], failures)
