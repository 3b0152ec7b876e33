"""Reading [quantities]: numbers derived from the parameters, such as a critical rate or a future prevalence.

A quantity is an expression in parameters and in *parts*, which are what takes a computation: R0, a critical value,
and an expression of the compartments at a time or summed over a period.
"""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from epithresh.errors import InputError, Place, suggest
from epithresh.model import limits
from epithresh.model.expressions import TIME, ExpressionError, Token, parse, symbol, tokenize
from epithresh.model.grouping import written_out
from epithresh.model.names import NAME, Names
from epithresh.model.scope import moment
from epithresh.model.study import Study

_FORMS = {
    "at": "at(prevalence, 2030)",
    "total": "total(incidence, 2025, 2030)",
    "critical": "critical(beta)",
    "R0": "R0()",
}
_ARGUMENTS = {"at": 2, "total": 3, "critical": 1, "R0": 0}
_DEEPEST = 16
Span = tuple[int, int]


@dataclass(frozen=True)
class Threshold:
    """R0, or the value of ``parameter`` at which it is 1. Without a time, it is as of the study's own."""

    parameter: str | None
    time: float | None


@dataclass(frozen=True)
class Reading:
    """An expression of compartments at ``time``, or its integral over ``period``."""

    expression: sp.Expr
    time: float
    period: tuple[float, float] | None = None


Part = Threshold | Reading


@dataclass(frozen=True)
class Quantity:
    name: str
    text: str
    expression: sp.Expr
    parts: Mapping[sp.Symbol, Part]
    warnings: tuple[str, ...]


def read_quantities(study: Study, named: Sequence[str] = ()) -> tuple[Quantity, ...]:
    """The study's table, then those named: each a name, ``name=expression`` or an expression.

    R0 and the estimated parameters are always reported, so naming one adds nothing.
    """
    document, table = study.document, study.document.tables.get("quantities", {})
    entries = {name: (str(text), document.place("quantities", name)) for name, text in table.items()}
    declared = study.model.names
    for name in entries:
        _require_free(name, declared, document.key_place("quantities", name))
    reported = {"R0", *(estimate.name for estimate in (study.fit.estimates if study.fit else ()))}
    for given in [named] if isinstance(named, str) else named:
        if not isinstance(given, str):
            raise InputError(f"a quantity cannot be {given!r}", 'Give text, such as "1 - 1/R0".')
        text, place = given.strip(), Place("--quantity", None, given)
        if assignment := re.fullmatch(rf"({NAME})\s*=(?!=)\s*(.*)", text, re.DOTALL):
            _require_free(assignment[1], declared, place)
            entries[assignment[1]] = written_out(document.grouping, assignment[2], place, "quantities"), place
        elif (name := declared.find(text) or text) not in reported and Names(entries).find(name) is None:
            entries[name] = written_out(document.grouping, text, place, "quantities"), place
    reader = _Reader(study, declared, entries)
    return tuple(map(reader.quantity, entries))


def _require_free(name: str, declared: Names, place: Place) -> None:
    if name in (*declared.declared, "R0", "R0 (parameter)", "t") or not 0 < len(name.strip()) <= limits.NAME_LENGTH:
        raise InputError(
            f'"{name[:40]}" cannot name a quantity: it is in use already, empty or too long',
            "Choose another name, such as prevalence_2030.",
            place,
        )


def _only(text: str, span: Span) -> str:
    """A part of a text, at its own offset so that errors point to the right place."""
    return " " * span[0] + text[span[0] : span[1]]


def _calls(text: str) -> Iterator[tuple[Token, list[Span], int]]:
    """The outermost calls of the functions that only quantities have: the name, its arguments, and where it ends.

    Arguments stay text because a date or a parameter's name is no expression.
    """
    tokens, position = tokenize(text), 0
    while (call := tokens[position]).kind != "end":
        position += 1
        if call.text not in _FORMS or tokens[position].text != "(":
            continue
        depth, marks = 0, list[int]()
        while depth or not marks:
            token = tokens[position]
            if token.kind == "end":
                raise call.error("a bracket is not closed", 'Add the missing ")".')
            if (token.text, depth) in (("(", 0), (",", 1), (")", 1)):
                marks.append(token.offset)
            depth += (token.text == "(") - (token.text == ")")
            position += 1
        spans = [(first + 1, last) for first, last in itertools.pairwise(marks)]
        filled = [span for span in spans if _only(text, span).strip()]
        if len(filled) != _ARGUMENTS[call.text] or len(spans) > max(len(filled), 1):
            raise call.error(f"{call.text} was given the wrong arguments", f"Write it as in {_FORMS[call.text]}.")
        yield call, filled, marks[-1] + 1


class _Reader:
    def __init__(self, study: Study, declared: Names, entries: Mapping[str, tuple[str, Place]]) -> None:
        self._study, self._declared, self._entries = study, declared, entries
        self._others = Names(name for name in entries if name not in declared.declared)
        self._moving = {TIME, *study.model.state_symbols}
        self._parts: dict[Part, sp.Symbol] = {}
        self._done: dict[tuple[str, float | None], sp.Expr] = {}
        self._open: list[str] = []
        self._depth = 0

    def quantity(self, name: str) -> Quantity:
        expression, text = self._entry(name, None), self._entries[name][0]
        parts = {stand_in: part for part, stand_in in self._parts.items() if expression.has(stand_in)}
        doubtful = "R0" in self._declared.declared and re.search(r"\bR0\b(?!\s*\()", text)
        warning = f"In the quantity {name}, R0 is the study's own R0. Write R0() for the computed reproduction number."
        return Quantity(name, text, expression, parts, (warning,) if doubtful else ())

    def _entry(self, name: str, time: float | None) -> sp.Expr:
        if (name, time) not in self._done:
            text, place = self._entries[name]
            self._open.append(name)
            try:
                self._done[name, time] = self._parse(text, time)
            except ExpressionError as error:
                where = place.narrowed(text, error.offset, error.width)
                raise InputError(f"{error.problem} in the quantity {name[:60]}", error.remedy, where) from None
            self._open.pop()
        return self._done[name, time]

    def _parse(self, text: str, time: float | None) -> sp.Expr:
        """``time`` is that of the call which the text stands in, if any."""
        self._depth += 1
        if self._depth > _DEEPEST:
            raise ExpressionError(f"quantities are nested more than {_DEEPEST} deep", "Use less nesting.", 0)
        called, rest = {}, text
        for call, spans, end in _calls(text):
            called[call.offset] = self._call(call, [_only(text, span) for span in spans], time)
            rest = rest[: call.offset] + f"{call.text:<{end - call.offset}}" + rest[end:]
        result = parse(rest, lambda token: called[token.offset] if token.offset in called else self._name(token, time))
        self._depth -= 1
        return result

    def _name(self, token: Token, time: float | None) -> sp.Expr:
        name = self._declared.find(token.text)
        if name is not None or token.text == "t":
            meaning = TIME if name is None else self._study.model.quantity(name)
            if time is None and meaning.free_symbols & self._moving:
                later = f"{self._study.model.start + 10:g}"
                raise token.error(
                    f"{token.text} changes over time, and has no time",
                    f"Write at({token.text}, {later}) for its value at a time, or "
                    f"total({token.text}, {self._study.model.start:g}, {later}) for its sum over a period.",
                )
            return meaning
        if token.text in ("R0", "R₀"):
            return self._part(Threshold(None, time))
        other = self._others.find(token.text)
        # A bare name that was asked for is entered under itself.
        if other is None or self._entries[other][0] == other:
            known = [*self._declared.declared, *(n for n in self._entries if n not in self._open), "R0"]
            raise token.error(f'unknown name "{token.text}"', suggest(token.text, known))
        if other in self._open:
            raise token.error(f"{other} is defined by itself", "Write it without using its own value.")
        return self._entry(other, time)

    def _part(self, part: Part) -> sp.Symbol:
        # The space keeps these apart from any name of the user's.
        return self._parts.setdefault(part, symbol(f"part {len(self._parts)}"))

    def _call(self, call: Token, arguments: list[str], time: float | None) -> sp.Expr:
        if call.text == "R0":
            return self._part(Threshold(None, time))
        if call.text == "critical":
            return self._part(Threshold(self._study.parameter(arguments[0].strip(), self._place(arguments[0])), time))
        times = [self._time(text) for text in arguments[1:]]
        inner = self._parse(arguments[0], times[-1])
        if call.text == "at":
            return self._read_at(inner, times[0])
        if times[0] >= times[1]:
            raise call.error("the period of total is reversed or empty", "Give the earlier time first.")
        if inner.has(*self._parts.values()):
            raise call.error("total cannot hold R0, critical, at or total", "Move that part outside it.")
        return self._part(Reading(inner, times[1], (times[0], times[1])))

    def _read_at(self, expression: sp.Basic, time: float) -> sp.Expr:
        """The expression, with each largest piece that the solution alone gives made into one part."""
        if not expression.free_symbols & self._moving:
            return expression
        if isinstance(expression, sp.Expr) and not expression.has(*self._parts.values()):
            return self._part(Reading(expression, time))
        return expression.func(*(self._read_at(argument, time) for argument in expression.args))

    def _place(self, argument: str) -> Place:
        text, place = self._entries[self._open[-1]]
        return place.narrowed(text, len(argument) - len(argument.lstrip()), len(argument.strip()))

    def _time(self, argument: str) -> float:
        place, start = self._place(argument), self._study.model.start
        time = moment(argument.strip().strip("\"'"), self._study.clock, place, "this time")
        if time < start:
            raise InputError(
                f"the time {argument.strip()} comes before the start of the study ({start:g})",
                "Give a later time, on the study's own clock.",
                place,
            )
        return time
