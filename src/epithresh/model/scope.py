"""What each name in a study means, and parsing expressions with those meanings."""

import datetime
import graphlib
import math
import re
from collections.abc import Callable
from typing import Literal

import sympy as sp

from epithresh.errors import InputError, Place, suggest
from epithresh.model import limits
from epithresh.model.document import Document, Key
from epithresh.model.evaluation import evaluate
from epithresh.model.expressions import TIME, ExpressionError, Token, exact, names_in, parse, symbol
from epithresh.model.names import NAME, Names
from epithresh.model.schema import StudyTable
from epithresh.model.study import Clock

_TABLES = ("compartments", "parameters", "definitions", "observables")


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

    if re.fullmatch(r"\s*[\d.]+–[\d.]+\s*", text):
        raise InputError(
            f"{context} looks like a range", "Give one number. Ranges belong in [fit.estimate] or --vary.", place
        )
    return float(_parsed(text, place, context, refuse))


def moment(value: str | datetime.date, clock: Clock, place: Place, context: str) -> float:
    """Model time from a number or a date."""
    if isinstance(value, str):
        value = as_date(value, place) or value
    return constant(value, place, context) if isinstance(value, str) else clock.time_of(value, place)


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
        self._texts: dict[str, str] = {}
        for heading in _TABLES:
            for name, text in getattr(table, heading).items():
                self._declare(heading, name, text)
        self.names = Names(self._table_of)
        self.compartments = tuple(table.compartments)
        self._states = set(map(symbol, self.compartments))
        self.values = {
            name: constant(text, document.place("parameters", name), f"the parameter {name}")
            for name, text in table.parameters.items()
            if not self._uses(name)
        }
        self.meanings: dict[str, sp.Expr] = {name: symbol(name) for name in (*self.compartments, *self.values)}

    def _declare(self, heading: str, name: str, text: str) -> None:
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
        self._table_of[name], self._texts[name] = heading, text

    def _uses(self, name: str) -> list[str]:
        try:
            return [self.names.find(used) or used for used in names_in(self._texts[name])]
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
            key = (self._table_of[name], name)
            self.meanings[name] = self.parse(self._texts[name], key, f"the definition of {name}")
            written[name] = self.parse(self._texts[name], key, f"the definition of {name}", "written")
        return {name: written[name] for name in needs}

    def parse(self, text: str, key: Key, context: str, form: Literal["full", "written"] = "full") -> sp.Expr:
        """Parse the text found at ``key``. The full form has definitions written out."""

        def resolve(token: Token) -> sp.Expr:
            if token.text == "t":
                return TIME
            name = self.names.find(token.text)
            if name is None:
                remedy = suggest(token.text, self._table_of, "Add it to [parameters].")
                raise token.error(f'unknown name "{token.text}"', remedy)
            return self.meanings[name] if form == "full" else symbol(name)

        return _parsed(text, self._document.place(*key), context, resolve)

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
