"""Reading [scenarios], [report] and [published]: what the report shows, and what it compares with."""

from decimal import Decimal, InvalidOperation
from typing import Any

from epithresh.errors import InputError, Place, suggest
from epithresh.model.names import Names
from epithresh.model.schema import PublishedTable, ReportTable
from epithresh.model.scope import constant, moment
from epithresh.model.study import PublishedFigure, ReportPlan, Study

# Each kind of published quantity, and what the names after it select.
_QUANTITIES = {
    "R0": (),
    "disease_free": ("compartment",),
    "endemic": ("compartment",),
    "initial": ("compartment",),
    "parameter": ("parameter",),
    "critical": ("parameter",),
    "elasticity": ("parameter",),
    "a": ("parameter",),
    "b": ("parameter",),
    "prcc": ("output", "parameter"),
    "objective": (),
    "rmse": (),
    "fitted_objective": (),
    "fitted": ("estimate",),
    "spread": ("estimate", "end"),
    "interval": ("estimate", "end"),
    "R0_along": ("parameter", "end"),
}


def read_scenarios(study: Study, tables: dict[str, dict[str, Any]]) -> dict[str, dict[str, float]]:
    """The scenarios that only give other numbers. Those with dates, or that change a series, are for projections."""
    known = Names([*study.parameters, *study.compartments])
    computed, scenarios = Names(study.model.definitions), {}
    for scenario, changes in tables.items():
        for key in ("start", "end"):
            if key in changes and not (known.find(key) or computed.find(key)):
                raise InputError(
                    f"{key} belongs to a change, not to the whole scenario",
                    "Write coverage = { to = 0.9, start = 2026, end = 2030 }, or give the dates under [projection].",
                    study.document.key_place("scenarios", scenario, key),
                )
        if any(
            isinstance(value, dict) or (computed.find(key) and not known.find(key)) for key, value in changes.items()
        ):
            continue
        values = {}
        for key, text in changes.items():
            where = ("scenarios", scenario, key)
            name = known.require(key, "parameter or compartment", study.document.key_place(*where))
            values[name] = constant(text, study.document.place(*where), f"the value of {name}")
        try:
            study.with_values(values)
        except InputError as error:
            raise InputError(error.problem, error.remedy, study.document.place("scenarios", scenario)) from None
        scenarios[scenario] = values
    return scenarios


def _scenario(study: Study, name: str | None, place: Place) -> str | None:
    otherwise = f"Add [scenarios.{name}]."
    if name not in study.scenarios and name in study.document.tables.get("scenarios", {}):
        remedy = 'Name one that only gives numbers for parameters. "epithresh project" follows the others.'
        raise InputError(f"the scenario {name} changes over time, so it cannot be used here", remedy, place)
    return None if name is None else Names(study.scenarios).require(name, "scenario", place, otherwise)


def _output(study: Study, name: str, place: Place) -> str:
    return name if name == "R0" else study.output(name, place)


def read_report(study: Study, table: ReportTable) -> ReportPlan:
    def place(*key: str | int) -> Place:
        return study.document.place("report", *key)

    vary: dict[str, tuple[float, float]] = {}
    for name, ends in table.vary.items():
        low, high = (constant(end, place("vary", name), f"the range of {name}") for end in ends)
        if low >= high or len(vary) == 2:
            raise InputError(
                "vary takes one or two parameters, each with a rising range",
                "Write it as vary = { beta = [0, 10] }.",
                place("vary", name),
            )
        vary[study.parameter(name, study.document.key_place("report", "vary", name))] = (low, high)
    spread = constant(table.spread, place("spread"), "the spread")
    if not 0 < spread < 1:
        raise InputError(f"the spread cannot be {spread:g}", "Give a fraction, such as 0.2 for ±20%.", place("spread"))
    until = None if table.until is None else moment(table.until, study.clock, place("until"), "until")
    if until is not None and until <= study.model.start:
        raise InputError("until is not after the start", f"Give a time after {study.model.start:g}.", place("until"))
    sensitivity = tuple(
        (
            _output(study, entry.output, place("sensitivity", i, "output")),
            _scenario(study, entry.scenario, place("sensitivity", i, "scenario")),
        )
        for i, entry in enumerate(table.sensitivity)
    )
    scenario = _scenario(study, table.scenario, place("scenario"))
    return ReportPlan(scenario, vary, until, spread, table.samples, sensitivity, tuple(table.omit))


def read_published(study: Study, label: str, entry: PublishedTable) -> PublishedFigure:
    """A figure agrees when the recomputed value rounds to its printed digits, unless it has its own tolerance."""
    place = study.document.place("published", label)
    if place.line == study.document.place("published").line:
        place = study.document.place("published", *label.split("."))
    value = constant(entry.value, place, "this published figure")
    try:
        tolerance = 0.5 * 10.0 ** int(Decimal(entry.value).as_tuple().exponent)
    except (InvalidOperation, OverflowError):
        tolerance = 1e-9 * abs(value)
    if entry.tolerance is not None:
        tolerance = abs(constant(entry.tolerance, place, "this tolerance"))
    try:
        quantity = _quantity(study, entry.quantity or label, place)
    except InputError:
        if entry.quantity:
            raise
        quantity = None
    scenario = _scenario(study, entry.scenario, place)
    return PublishedFigure(label, quantity, scenario, value, entry.value.replace("E", "e"), tolerance, entry.note)


def _quantity(study: Study, text: str, place: Place) -> tuple[str, ...]:
    kind, *names = text.split(".")
    kind = {"r0": "R0", "elasticities": "elasticity"}.get(kind, kind)
    if kind not in _QUANTITIES:
        raise InputError(f'unknown quantity "{kind}"', suggest(kind, _QUANTITIES), place)
    roles = _QUANTITIES[kind]
    if len(names) != len(roles):
        form = ".".join([kind, *(role.upper() for role in roles)])
        raise InputError(f'the quantity "{text}" is incomplete or too long', f"Write it as {form}.", place)
    choices = {
        "compartment": study.compartments,
        "parameter": tuple(study.parameters),
        "output": ("R0", *study.compartments, *study.model.observables),
        "estimate": ("R0", *study.parameters),
        "end": ("lower", "upper"),
    }
    return kind, *(Names(choices[role]).require(name, role, place) for name, role in zip(names, roles, strict=True))
