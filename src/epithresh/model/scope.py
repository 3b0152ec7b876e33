"""What each name in a study means, and parsing expressions with those meanings."""

import datetime
import graphlib
import math
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Literal

import sympy as sp

from epithresh.errors import InputError, Place, suggest
from epithresh.model import limits
from epithresh.model.clock import Clock
from epithresh.model.document import Document, Key
from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import TIME, ExpressionError, Token, exact, names_in, parse, symbol
from epithresh.model.model import Model
from epithresh.model.names import NAME, Names
from epithresh.model.schema import SeriesTable, StudyTable, checked
from epithresh.model.timeline import Pieces, timeline

_TABLES = ("compartments", "parameters", "definitions", "observables")
Form = Literal["full", "written"]


def _parsed(text: str, place: Place, context: str, resolve: Callable[[Token], sp.Expr]) -> sp.Expr:
    try:
        return parse(text, resolve)
    except ExpressionError as error:
        raise InputError(
            f"{error.problem} in {context}", error.remedy, place.narrowed(text, error.offset, error.width)
        ) from None


def constant(text: str, place: Place, context: str) -> float:
    """The value of an expression that may hold numbers only."""

    def refuse(token: Token) -> sp.Expr:
        raise token.error(f'the name "{token.text}" cannot be used', 'Give a number, or arithmetic such as "1/70".')

    if re.fullmatch(r"[0-9]{1,18}(\.[0-9]{1,30})?", text):
        return float(text)  # The grammar would give the same, and long data series would take seconds.
    if re.fullmatch(r"\s*[\d.]+–[\d.]+\s*", text):
        raise InputError(
            f"{context} looks like a range", "Give one number. Ranges belong in [fit.estimate] or --vary.", place
        )
    value = _parsed(text, place, context, refuse)
    if value.has(TIME):
        raise InputError(f"{context} cannot change over time", "Give one number.", place)
    return float(value)


def expression_in(model: Model, text: str, place: Place, context: str) -> sp.Expr:
    """Parse an expression in the names of a finished model, with its definitions written out."""
    return _parsed(text, place, context, _resolver(model.names, model.quantity))


def _resolver(known: Names, meaning: Callable[[str], sp.Expr]) -> Callable[[Token], sp.Expr]:
    def resolve(token: Token) -> sp.Expr:
        if token.text == "t":
            return TIME
        name = known.find(token.text)
        if name is None:
            raise token.error(
                f'unknown name "{token.text}"', suggest(token.text, known.declared, "Add it to [parameters].")
            )
        return meaning(name)

    return resolve


def moment(value: float | str | datetime.date, clock: Clock, place: Place, context: str) -> float:
    """Model time from a number or a date."""
    if not isinstance(value, datetime.date):
        value = as_date(str(value), place) or str(value)
    if isinstance(value, str):
        return clock.checked(constant(value, place, context), place)
    return clock.time_of(value, place)


def clock_of(document: Document, table: StudyTable) -> tuple[Clock, float]:
    """The study's clock, and its start in model time."""
    place = document.place("start")
    date = as_date(table.start, place) if isinstance(table.start, str) else table.start
    if date is None:
        return Clock(table.time_unit), constant(str(table.start), place, "the start")
    return Clock(table.time_unit, date), 0.0


def as_date(text: str, place: Place) -> datetime.date | None:
    """A date in quotes must be caught here: as an expression, "2020-3-1" would be the number 2016."""
    if not re.fullmatch(r"\d{4}-\d\d?|\d{1,4}([-/.])\d\d?\1\d{1,4}([ T].*)?", text.strip()):
        return None
    try:
        return datetime.datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            f'"{text}" is not a date that can be read safely', "Write dates as year-month-day: 2020-03-31.", place
        ) from None


class Scope:
    """The declared names of one study.

    A parameter whose expression uses other names is computed from them, and from here on counts as a definition.
    """

    def __init__(self, document: Document, table: StudyTable, start: float) -> None:
        self._document, self._start = document, start
        self._table_of: dict[str, str] = {}
        self._clock = clock_of(document, table)[0]
        self._texts: dict[str, str] = {}
        self._series: dict[str, SeriesTable] = {}
        for heading in _TABLES:
            for name, value in getattr(table, heading).items():
                self._declare(heading, name)
                if isinstance(value, str):
                    self._texts[name] = value
                else:
                    self._series[name] = checked(SeriesTable, value, document, heading, name)
        self.names = Names(self._table_of)
        self.compartments = tuple(table.compartments)
        self._states = set(map(symbol, self.compartments))
        self.values = {
            name: constant(text, document.place("parameters", name), f"the parameter {name}")
            for name, text in table.parameters.items()
            if isinstance(text, str) and not self._uses(name)
        }
        self.meanings: dict[str, sp.Expr] = {name: symbol(name) for name in (*self.compartments, *self.values)}

    def _declare(self, heading: str, name: str) -> None:
        fault = None
        if name == "t":
            fault = '"t" is the name of time', "Choose another name."
        elif not re.fullmatch(NAME, name) or len(name) > limits.NAME_LENGTH:
            fault = (
                f'"{name[:40]}" cannot be a name',
                f"Start with a letter, and use at most {limits.NAME_LENGTH} letters, digits and underscores.",
            )
        elif name in self._table_of:
            fault = f'"{name}" is already in [{self._table_of[name]}]', "Rename or remove one of the two."
        elif len(self._table_of) >= limits.NAMES:
            fault = f"the study has more than the limit of {limits.NAMES:,} names", "Reduce the model."
        if fault:
            raise InputError(*fault, self._document.key_place(heading, name))
        self._table_of[name] = heading

    def _uses(self, name: str) -> list[str]:
        series = self._series.get(name)
        texts = [*series.times, *series.values, series.before] if series else [self._texts[name]]
        try:
            return [self.names.find(used) or used for text in texts if isinstance(text, str) for used in names_in(text)]
        except ExpressionError:
            return []  # Parsing reports it, with the place.

    def _in_order(self, needs: dict[str, list[str]]) -> list[str]:
        try:
            return [name for name in graphlib.TopologicalSorter(needs).static_order() if name in needs]
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"these are defined in a cycle: {' -> '.join(cycle)}",
                "Write one of them without using the others.",
                self._document.place(self._table_of[cycle[0]], cycle[0]),
            ) from None

    def define(self) -> dict[str, sp.Expr]:
        """Give every definition its meaning, and return each as the user wrote it."""
        needs = {name: self._uses(name) for name in self._table_of if name not in self.meanings}
        written = {}
        for name in self._in_order(needs):
            self.meanings[name], written[name] = self._definition(name, "full"), self._definition(name, "written")
        return {name: written[name] for name in needs}

    def _definition(self, name: str, form: Form) -> sp.Expr:
        key, context = (self._table_of[name], name), f"the definition of {name}"
        if name not in self._series:
            return self.parse(self._texts[name], key, context, form)
        series = self._series[name]
        times = [self.time(time, (*key, "times", i), f"a time of {name}") for i, time in enumerate(series.times)]
        values = [self.parse(text, (*key, "values", i), context, form) for i, text in enumerate(series.values)]
        if not times or len(times) != len(values):
            raise InputError(
                f"{name} has {len(times)} times and {len(values)} values",
                "Give one value for each time. The value up to the first time goes in before = ...",
                self._document.place(*key, "values"),
            )
        for i, (earlier, later) in enumerate(pairwise(map(self.value_of, times))):
            if not earlier < later:
                raise InputError(
                    f"the times of {name} do not rise",
                    "List each time once, the earliest first.",
                    self._document.place(*key, "times", i + 1),
                )
        before = values[0] if series.before is None else self.parse(series.before, (*key, "before"), context, form)
        return timeline(times, values, before, series.between == "linear")

    def time(self, value: str | datetime.date, key: Key, context: str) -> sp.Expr:
        """Model time from a date, or from an expression in parameters."""
        place = self._document.place(*key)
        date = as_date(value, place) if isinstance(value, str) else value
        if date is not None:
            return exact(self._clock.time_of(date, place))
        time = self.fixed(str(value), key, context)
        if time.is_number:
            self._clock.checked(float(time), place)
        return time

    def parse(self, text: str, key: Key, context: str, form: Form = "full") -> sp.Expr:
        """Parse the text found at ``key``. The full form has definitions written out."""
        resolve = _resolver(self.names, self.meanings.__getitem__ if form == "full" else symbol)
        place = self._document.place(*key)
        expression = _parsed(text, place, context, resolve)
        if self._clock.date and re.search(r"\b(step|ramp)\b", text):
            for pieces in expression.atoms(Pieces):
                self._clock.checked(pieces.breaks[0], place)
        return expression

    def fixed(self, text: str, key: Key, context: str) -> sp.Expr:
        """Parse an expression that may use parameters only."""
        expression = self.parse(text, key, context)
        moving = expression.free_symbols & (self._states | {TIME})
        if moving:
            raise InputError(
                f"{context} depends on {min(map(str, moving))}, which changes over time",
                "Use numbers and parameters only.",
                self._document.place(*key),
            )
        return expression

    def initial_values(self) -> tuple[sp.Expr, ...]:
        """Each compartment's initial value in terms of parameters. One may refer to those of others."""
        found = {
            name: self.parse(self._texts[name], ("compartments", name), f"the initial value of {name}")
            for name in self.compartments
        }
        known = {TIME: exact(self._start)}
        for name in self._in_order(
            {n: sorted(s.name for s in e.free_symbols & self._states) for n, e in found.items()}
        ):
            # Rounding keeps a chain of initial values from building huge exact powers.
            used = {s: known[s] for s in found[name].free_symbols if s in known}
            rounded = {s: sp.Float(float(v)) for s, v in used.items() if v.is_number and found[name].has(sp.Pow)}
            known[symbol(name)] = found[name].xreplace(used | rounded)
            value = self.value_of(known[symbol(name)])
            if not 0 <= value < math.inf:
                raise InputError(
                    f"the initial value of {name} is " + (f"negative ({value:g})" if value < 0 else "not a number"),
                    "A compartment must start at 0 or above. Check this value and the parameters in it.",
                    self._document.place("compartments", name),
                )
        return tuple(known[symbol(name)] for name in self.compartments)

    def value_of(self, expression: sp.Expr) -> float:
        """The value of an expression in parameters."""
        return evaluate(expression, {s: self.values[s.name] for s in expression.free_symbols})
