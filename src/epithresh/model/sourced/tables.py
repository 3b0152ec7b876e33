"""The keys by which a study refers to a data file."""

import datetime
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, StrictBool, field_validator

from epithresh.model.schema import DataTable, Expression, Table
from epithresh.sources.options import Query, Reading, Years, several


def _texts(value: object) -> tuple[str, ...]:
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str | int | Decimal | float) and not isinstance(item, bool) for item in items):
        raise ValueError("text in quotes or a number, or a list of those")
    return several(value)


def _text(value: object) -> str:
    if isinstance(value, bool | list | dict | datetime.date | datetime.time):
        raise ValueError("text in quotes")
    return str(value)


Texts = Annotated[tuple[str, ...], PlainValidator(_texts)]
Text = Annotated[str, PlainValidator(_text)]


class SourceTable(Table):
    file: Texts = ()
    indicator: Texts = ()
    country: Text | None = None
    age: Text | None = None
    sex: str | None = None
    group: Text | None = None
    year: Texts = ()
    unit: str = ""
    duplicates: Literal["keep", "first", "last"] | None = None
    missing: Texts = ()
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    sheet: Text | None = None
    time_column: Texts = ()
    value_column: Text | None = None
    country_column: str | None = None

    def reading(self) -> Reading:
        return Reading(**{key: getattr(self, key, None) for key in Reading.__match_args__})  # type: ignore[arg-type]

    def query(self, country: str | None) -> Query:
        years = Years.of(self.year)
        return Query(country, self.indicator, self.age, self.sex, self.group, years, self.duplicates, self.unit or None)


class ConvertedTable(SourceTable):
    population: Any = None
    """A number, or a SourceTable, which is checked where it is used."""
    as_count: StrictBool = False

    @field_validator("population")
    @classmethod
    def _number_or_table(cls, value: object) -> object:
        if isinstance(value, bool) or not isinstance(value, dict | int | float | Decimal):
            raise ValueError('a number, or a table such as { file = "population.csv" }')
        return value


class ValueTable(ConvertedTable):
    """Under [parameters] or [compartments]."""

    reciprocal: StrictBool = False
    default: Expression | None = None
    between: Literal["step", "linear"] | None = None
    before: Expression | None = None


class EntryTable(ConvertedTable, DataTable):  # type: ignore[misc]
    """Under [[fit.data]]. The keys that it has from DataTable alone are handed on as they are."""

    lower_column: str | None = None
    upper_column: str | None = None
    sd_column: str | None = None
    optional: StrictBool = False
