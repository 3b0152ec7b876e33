"""Which keys a study file may hold, and of what kind each value is."""

import datetime
import math
import typing
from decimal import Decimal
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, StrictBool, StrictInt, ValidationError

from epithresh.errors import InputError, suggest
from epithresh.model.document import Document, Key


def _number_or_text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        raise ValueError("a number, or an expression in quotes")
    if not math.isfinite(float(Decimal(value))):
        raise ValueError("a finite number")
    return str(value)


def _moment(value: object) -> str | datetime.date:
    return value if isinstance(value, datetime.date) else _number_or_text(value)


def _value_or_table(value: object) -> str | dict[str, Any]:
    return value if isinstance(value, dict) else _number_or_text(value)


def _one_or_many(check: Any) -> PlainValidator:
    return PlainValidator(lambda value: [check(item) for item in (value if isinstance(value, list) else [value])])


Expression = Annotated[str, PlainValidator(_number_or_text)]
Expressions = Annotated[list[str], _one_or_many(_number_or_text)]
ValueOrTable = Annotated[str | dict[str, Any], PlainValidator(_value_or_table)]
Moment = Annotated[str | datetime.date, PlainValidator(_moment)]
Moments = Annotated[list[str | datetime.date], _one_or_many(_moment)]
Noise = Literal["relative", "normal", "log-normal", "poisson", "negative-binomial"]
Part = Literal["bifurcation", "sensitivity", "profile", "identify", "posterior", "design", "project", "plan"]
TimeUnit = Literal["day", "week", "month", "year"]


class Table(BaseModel):
    """A table of a study file. A key that it does not list is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class FlowTable(Table):
    source: str | None = Field(None, alias="from")
    to: str | None = None
    rate: Expression
    infection: StrictBool | None = None


class EventTable(Table):
    time: Moment
    set: dict[str, Expression]


class SeriesTable(Table):
    """A parameter that changes over time."""

    times: Moments
    values: Expressions
    between: Literal["step", "linear"] = "step"
    before: Expression | None = None


class EstimateTable(Table):
    min: Expression
    max: Expression
    prior: Literal["uniform", "log-uniform"] = "uniform"
    profile: StrictBool = True


class DataTable(Table):
    observable: str
    time: Moments | None = None
    value: Expressions | None = None
    file: str | None = None
    time_column: str | None = None
    value_column: str | None = None
    noise: Noise | None = None
    sd: Expressions | None = None
    lower: Expressions | None = None
    upper: Expressions | None = None
    weight: Expressions | None = None
    dispersion: Expression | None = None
    reporting: Expression | None = None
    period: Expression | None = None
    time_marks: Literal["start", "end"] = "start"
    unit: str = ""
    source: str = ""


class FitTable(Table):
    noise: Noise | None = None
    threshold: Expression | None = None
    threshold_multiple: Expression | None = None
    hold_out: Moment | None = None
    estimate: dict[str, EstimateTable] = {}
    data: list[DataTable] = []


class SensitivityTable(Table):
    output: str
    scenario: str | None = None


class ReportTable(Table):
    scenario: str | None = None
    vary: dict[str, tuple[Expression, Expression]] = {}
    until: Moment | None = None
    spread: Expression = "0.2"
    samples: StrictInt | None = None
    sensitivity: list[SensitivityTable] = []
    omit: list[Part] = []


class PublishedTable(Table):
    value: Expression
    quantity: str | None = None
    scenario: str | None = None
    tolerance: Expression | None = None
    note: str = ""


class StudyTable(Table):
    name: str | None = None
    description: str = ""
    source: str = ""
    limits: list[str] = []
    model: str | None = None
    time_unit: TimeUnit | None = None
    start: Moment = "0"
    as_of: Moment | None = None
    country: str | None = None
    infected: list[str] | None = None
    compartments: dict[str, Expression] = {}
    parameters: dict[str, ValueOrTable] = {}
    definitions: dict[str, Expression] = {}
    observables: dict[str, Expression] = {}
    flows: list[FlowTable] = []
    equations: dict[str, Expression] = {}
    new_infections: dict[str, Expression] = {}
    events: list[EventTable] = []
    disease_free: dict[str, Expression] = {}
    labels: dict[str, str] = {}
    units: dict[str, str] = {}
    sources: dict[str, str] = {}
    fit: FitTable | None = None
    scenarios: dict[str, dict[str, ValueOrTable]] = {}
    quantities: dict[str, Expression] = {}
    design: dict[str, Any] = {}
    projection: dict[str, Any] = {}
    targets: dict[str, Any] = {}
    levers: dict[str, Any] = {}
    report: ReportTable = ReportTable()
    published: dict[str, PublishedTable] = {}


_T = TypeVar("_T", bound=Table)
_TO_THE_TOP = "Move it to the top of the file, above the first [table]."
_KINDS = {
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "int_type": "a whole number",
    "list_type": 'a list: ["A", "B"] for names, or [[double brackets]] above each entry',
    "tuple_type": "a pair such as [0, 10]",
    "too_long": "a pair such as [0, 10]",
    "dict_type": "a table of names and values",
    "model_type": "a table of keys and values, in { braces } or under its own heading",
}


def validate(document: Document) -> StudyTable:
    """Check keys and kinds of values, and turn the first fault into an error at the user's line."""
    tables = dict(document.tables)
    if isinstance(tables.get("published"), dict):
        tables["published"] = _flattened(tables["published"], "")
    return checked(StudyTable, tables, document)


def checked(table: type[_T], value: object, document: Document, *where: str | int) -> _T:
    """``value``, which stands at ``where`` in the document, as a table of that type."""
    try:
        return table.model_validate(value)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key, kind = (*where, *fault["loc"]), fault["type"]
    name = next(part for part in reversed(key) if isinstance(part, str))
    heading = ".".join(part for part in key[:-1] if isinstance(part, str))
    if kind == "extra_forbidden":
        known = _keys_of(table, fault["loc"][:-1])
        remedy = suggest(name, known)
        if heading and name in ("name", "model", "time_unit", "start", "as_of", "country", "infected"):
            remedy = _TO_THE_TOP
        under = f" in [{heading}]" if heading else ""
        raise InputError(f'unknown key "{name}"{under}', remedy, document.key_place(*key))
    if heading and name in ("infected", "time_unit") and kind == "value_error":
        raise InputError(f'"{name}" stands under [{heading}]', _TO_THE_TOP, document.key_place(*key))
    if kind == "missing" and isinstance(key[-1], str):
        raise InputError(f'"{name}" is missing from [{heading}]', f"Add {name} = ... to it.", document.place(*key))
    context = fault.get("ctx", {})
    wanted = _KINDS.get("too_long" if kind == "missing" else kind) or context.get("error") or context.get("expected")
    raise InputError(
        f'"{name}" has a value that cannot be used', f"Give {wanted or fault['msg']}.", document.place(*key)
    )


def _flattened(table: dict[str, Any], prefix: str) -> dict[str, Any]:
    """[published] allows ``R0 = 1.2`` and ``critical.beta = 4.4`` as short forms of a table with a value."""
    flat: dict[str, Any] = {}
    for key, entry in table.items():
        if not isinstance(entry, dict):
            flat[prefix + key] = {"value": entry}
        elif entry.keys() & PublishedTable.model_fields.keys():
            flat[prefix + key] = entry
        else:
            flat |= _flattened(entry, f"{prefix}{key}.")
    return flat


def _keys_of(table: type[BaseModel], path: Key) -> list[str]:
    steps = iter(path)
    for step in steps:
        annotation = table.model_fields[str(step)].annotation
        if typing.get_origin(annotation) in (dict, list):
            next(steps)
        options = (annotation, *typing.get_args(annotation))
        table = next(
            o for o in options if not typing.get_origin(o) and isinstance(o, type) and issubclass(o, BaseModel)
        )
    return [field.alias or name for name, field in table.model_fields.items()]
