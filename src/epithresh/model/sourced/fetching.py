"""One entry's values, found, selected and with the factors that bring them into model units."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

from epithresh.errors import InputError, Place
from epithresh.model.document import Document, Key
from epithresh.model.origin import Origin
from epithresh.model.schema import StudyTable, checked
from epithresh.model.scope import clock_of
from epithresh.model.sourced.conversion import Calendar, usable_unit
from epithresh.model.sourced.finding import Found, find_tables
from epithresh.model.sourced.points import Point, gather, origin_of
from epithresh.model.sourced.tables import ConvertedTable, SourceTable
from epithresh.sources.absent import MissingData
from epithresh.sources.options import Query, Years
from epithresh.sources.population import POPULATION, people_by_year, population_series, require_people
from epithresh.sources.series import Series
from epithresh.sources.times import year_of
from epithresh.sources.units import Unit


@dataclass(frozen=True)
class Fetched:
    series: Series
    points: list[Point]
    unit: Unit
    factors: list[float]
    """For each point, what it is multiplied by once it has been divided by the unit's divisor."""
    steps: list[str]
    """The conversion in words."""
    population: tuple[Origin, ...] = ()

    def in_model_units(self, numbers: list[float]) -> list[float]:
        scaled = zip(numbers, self.factors, strict=True)
        if self.unit.divisor == 1 and set(self.factors) == {1}:
            return numbers
        return [float(f"{number / self.unit.divisor * factor:.15g}") for number, factor in scaled]


@dataclass
class Fetcher:
    """Reads for one document, and collects what is to be added to it."""

    document: Document
    folder: Path | None
    places: dict[Key, Place] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)

    @cached_property
    def _top(self) -> StudyTable:
        tables = self.document.tables
        top = {key: tables[key] for key in ("time_unit", "start", "country") if key in tables}
        return checked(StudyTable, top, self.document)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(*clock_of(self.document, self._top))

    @contextmanager
    def blaming(self, key: Key) -> Iterator[None]:
        """Give the study's line to errors that have none."""
        try:
            yield
        except InputError as error:
            if error.place is not None:
                raise
            raise type(error)(error.problem, error.remedy, self.place_of(key)) from None

    def place_of(self, key: Key) -> Place:
        places = self.document.places
        return places.get((*key, "file")) or places.get((*key, "indicator")) or self.document.place(*key)

    def find(self, entry: SourceTable, key: Key) -> Found:
        return find_tables(
            entry, self.folder, self.place_of(key), POPULATION if key[-1] == "population" and len(key) > 2 else ()
        )

    def fetch(self, entry: ConvertedTable, key: Key, name: str, totals: bool = False) -> Fetched:
        """With ``totals``, the values are totals over a period and so are not turned into rates."""
        found = self.find(entry, key)
        if entry.country and not any(table.locations for table in found.tables):
            remedy = 'Leave out country, or name that column with country_column = "...".'
            raise InputError(f"{found.tables[0].source} has no column of countries", remedy)
        country = entry.country or self._top.country
        series, points = gather(found, entry.query(country))
        if key[0] == "compartments" and not entry.year:
            points = self.calendar.at_start(series, points)
        unit, warnings = usable_unit(series, entry)
        self.warnings += [*series.table.notes, *series.warnings, *warnings]
        self.warnings += [] if totals else self.calendar.unconverted(unit, series, entry)
        factor, steps = (1.0, []) if totals else self.calendar.factor(unit, series)
        if unit.divisor != 1:
            steps.insert(0, f"divided by {unit.divisor:,.0f}" if unit.divisor > 1 else f"times {1 / unit.divisor:,.0f}")
        fetched = Fetched(series, points, unit, [factor] * len(points), steps)
        if entry.population is None and not (entry.as_count and unit.kind != "count"):
            return fetched
        return self._with_population(fetched, entry, (*key, "population"), name, country)

    def _with_population(
        self, fetched: Fetched, entry: ConvertedTable, key: Key, name: str, country: str | None
    ) -> Fetched:
        kind = fetched.unit.kind
        if entry.population is None:
            raise InputError("as_count needs a population", 'Add population = { file = "..." }, or a number.')
        if kind == "count" and entry.as_count:
            return fetched
        if kind not in ("as is", "fraction" if entry.as_count else "count"):
            raise InputError(
                f"a population is given, but the values are not counts: their unit is {fetched.unit.reported}",
                "Leave out population or, to turn values per person into numbers of people, add as_count = true.",
            )
        origins: tuple[Origin, ...] = ()
        if isinstance(entry.population, dict):
            with self.blaming(key):
                people, origin = self._people(
                    fetched, checked(SourceTable, entry.population, self.document, *key), key, country
                )
            origins, words = (replace(origin, name=name),), "the population"
        else:
            people = [require_people(float(entry.population))] * len(fetched.points)
            words = f"a population of {people[0]:,.10g}"
        factors = [f * n if entry.as_count else f / n for f, n in zip(fetched.factors, people, strict=True)]
        step = f"{'times' if entry.as_count else 'divided by'} {words}"
        return replace(fetched, factors=factors, steps=[*fetched.steps, step], population=origins)

    def _people(
        self, fetched: Fetched, entry: SourceTable, key: Key, country: str | None
    ) -> tuple[list[float], Origin]:
        """The population in each point's year, or in the one year that the entry names."""
        table, row = fetched.series.table, fetched.series.rows[0]
        query: Query = entry.query(entry.country or country or fetched.series.location.iso3)
        years = [int(year_of(point.time)) for point in fetched.points]
        fixed = query.years.one
        query = query if fixed else replace(query, years=Years(tuple(sorted(set(years)))))
        try:
            series, points = gather(
                self.find(entry, key), query, partial(population_series, age=table.age[row], sex=table.sex[row])
            )
        except MissingData as error:
            raise MissingData(
                f"there is no population to go with these values: {error.problem}", error.remedy
            ) from None
        known = people_by_year(series, [(point.time, point.value) for point in points])
        people = [next(iter(known.values())) if fixed else known[year] for year in years]
        return people, origin_of("", "population", series, points, [])
