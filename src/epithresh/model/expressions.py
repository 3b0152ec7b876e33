"""The expression grammar. Users' text is parsed here into SymPy trees and is never evaluated as code.

    comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/") signed}
    signed     = {"+" | "-"} atom [("^" | "**") signed]
    atom       = number | name | function "(" comparison {"," comparison} ")" | "(" comparison ")"

A word is a function only when "(" follows it, so every name but ``t`` is free for the user.
"""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from epithresh.errors import suggest
from epithresh.model import limits
from epithresh.model.names import INVISIBLE, MINUS_SIGNS, NAME, SUPERSCRIPTS
from epithresh.model.timeline import TIME, exact, timeline

__all__ = ["TIME", "ExpressionError", "Token", "exact", "names_in", "parse", "symbol", "tokenize"]

_SIGNS = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys(INVISIBLE, " ")
    | {"∆": "Δ", "＋": "+", "ˆ": "^"}
)
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME})"
    rf"|(?P<raised>⁻?[{SUPERSCRIPTS}]+)|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S)"
)
_LOWERED = str.maketrans(SUPERSCRIPTS + "⁻", "0123456789-")
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_UNARY = {"exp": sp.exp, "log": sp.log, "sqrt": sp.sqrt, "sin": sp.sin, "cos": sp.cos, "tanh": sp.tanh, "abs": sp.Abs}
_LOGIC = {"and": sp.And, "or": sp.Or, "not": sp.Not}
# Function name -> least and most arguments.
_ARITY: dict[str, tuple[int, float]] = {
    **dict.fromkeys([*_UNARY, "not"], (1, 1)),
    **dict.fromkeys(["min", "max", "and", "or"], (2, math.inf)),
    "if": (3, 3),
    "step": (3, 3),
    "ramp": (4, 4),
}
_FORMS = {"step": "step(time, before, after)", "ramp": "ramp(first time, last time, before, after)"}
_EXACT_BITS = 1200


class ExpressionError(Exception):
    """A fault at ``offset`` in an expression. The caller knows the file and line."""

    def __init__(self, problem: str, remedy: str, offset: int, width: int = 1) -> None:
        super().__init__(problem)
        self.problem, self.remedy, self.offset, self.width = problem, remedy, offset, width


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    offset: int

    def error(self, problem: str, remedy: str) -> ExpressionError:
        return ExpressionError(problem, remedy, self.offset, len(self.text))


def symbol(name: str) -> sp.Symbol:
    return sp.Symbol(name, real=True)


def tokenize(text: str) -> list[Token]:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ExpressionError(
            f"the expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters",
            "Move parts of it to [definitions].",
            0,
        )
    found = [Token(m.lastgroup or "other", m[0], m.start()) for m in _TOKEN.finditer(text.translate(_SIGNS))]
    return [*found, Token("end", "", len(text.rstrip()))]


def names_in(text: str) -> list[str]:
    """The names that an expression uses, functions left out. A step or a ramp uses ``t``."""
    pairs = [(a.text, b.text == "(") for a, b in itertools.pairwise(tokenize(text)) if a.kind == "name"]
    return ["t" if called else name for name, called in pairs if not called or name in _FORMS]


def parse(text: str, resolve: Callable[[Token], sp.Expr]) -> sp.Expr:
    """Parse ``text``. ``resolve`` gives the meaning of each name, or raises the token's error."""
    parser = _Parser(tokenize(text), resolve)
    first = parser.next
    try:
        result = parser.numeric(parser.comparison(), first)
    except (ArithmeticError, TypeError, ValueError):
        # SymPy raises these where it works out a constant part and finds no real number.
        raise parser.last.error(
            "this has no real value", "Check for a division by 0, or a root of a negative number."
        ) from None
    parser.expect("")
    parts, depth = _measure(result)
    if depth > limits.EXPRESSION_DEPTH:
        raise _too_deep(first)
    if parts > limits.EXPRESSION_PARTS:
        raise first.error(
            f"with its definitions written out, the expression has over {limits.EXPRESSION_PARTS:,} parts",
            "Simplify the definitions that it uses.",
        )
    return result


def _too_deep(token: Token) -> ExpressionError:
    return token.error(
        f"the expression is nested more than {limits.EXPRESSION_DEPTH} levels deep", "Write it with less nesting."
    )


@lru_cache(maxsize=100_000)
def _measure(expression: sp.Basic) -> tuple[int, int]:
    """The number of nodes and the depth of the tree."""
    inner = [_measure(argument) for argument in expression.args]
    return 1 + sum(parts for parts, _ in inner), 1 + max((depth for _, depth in inner), default=0)


def _bits(number: sp.Expr) -> int:
    return int(max(number.p.bit_length(), number.q.bit_length())) if number.is_Rational else 0


def _checked(value: sp.Expr, token: Token) -> sp.Expr:
    """Refuse constants that no floating-point number can hold, and powers past the limit."""
    if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.AccumBounds):
        raise token.error("this divides by zero or takes the logarithm of zero", "Check the numbers in it.")
    factors = sp.Mul.make_args(value)
    for factor in factors:
        if factor.is_number:
            number = factor.evalf()
            if not number.is_real:
                raise token.error("this is not a real number", "Roots and logarithms need a positive argument.")
            if abs(number) > 1.7e308 or 0 < abs(number) < 1e-307:
                raise token.error("this number is too large or too small", "Keep numbers between 1e-307 and 1e308.")
        elif factor.is_Pow and factor.exp.is_number and abs(factor.exp) > limits.EXPONENT:
            raise _exponent_error(token)
    if any(_bits(factor) > _EXACT_BITS for factor in factors):
        return sp.Mul(*(exact(float(factor)) if factor.is_Rational else factor for factor in factors))
    return value


def _exponent_error(token: Token) -> ExpressionError:
    return token.error(f"the exponent is larger than the limit of {limits.EXPONENT:,}", "Use a smaller power.")


def _inexact(number: sp.Expr) -> sp.Expr:
    """SymPy takes exact roots by factoring and raising integers, which can run for hours on a power like 0.123456."""
    simple = number.is_Rational and number.q <= 4 and abs(number) <= limits.EXPONENT
    return number if simple else sp.Float(float(number))


def _power(base: sp.Expr, exponent: sp.Expr, token: Token) -> sp.Expr:
    if abs(exponent if exponent.is_number else exponent.as_coeff_Add()[0]) > limits.EXPONENT:
        raise _exponent_error(token)
    if exponent.is_number:
        exponent = _inexact(exponent)
    elif base.is_number:
        base = sp.Float(float(base))  # Or SymPy may later split off an exact power of it.
    power = _checked(base**exponent, token)
    rounded = {number: exact(float(number)) for number in power.atoms(sp.Rational) if _bits(number) > _EXACT_BITS}
    return power.xreplace(rounded) if rounded else power


class _Parser:
    def __init__(self, tokens: list[Token], resolve: Callable[[Token], sp.Expr]) -> None:
        self._tokens, self._resolve = tokens, resolve
        self._position = self._depth = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    @property
    def last(self) -> Token:
        return self._tokens[max(self._position - 1, 0)]

    def take(self) -> Token:
        token = self.next
        self._position = min(self._position + 1, len(self._tokens) - 1)
        return token

    def expect(self, text: str) -> None:
        token = self.take()
        if token.text == text:
            return
        if token.kind == "end":
            raise token.error("a bracket is not closed", 'Add the missing ")".')
        if token.kind in ("name", "number") or token.text == "(":
            raise token.error(f'an operator is missing before "{token.text}"', "Write products with *, as in beta*S*I.")
        raise self._unexpected(token)

    def _unexpected(self, token: Token) -> ExpressionError:
        if token.kind == "end":
            return token.error("the expression ends too early", "Complete it with a number or a name.")
        remedies = {
            ",": "Write decimals with a point and no thousands separator, as in 1234.5.",
            ")": 'Remove it, or add the missing "(".',
            "%": "Write a percentage as a fraction, as in 0.05.",
            "[": "Use round brackets.",
            "{": "Use round brackets.",
        }
        general = "Expressions hold numbers, names, + - * / ^, round brackets and functions such as exp."
        return token.error(f"unexpected {token.text!r}", remedies.get(token.text, general))

    def numeric(self, value: sp.Basic, token: Token) -> sp.Expr:
        if not isinstance(value, sp.Expr):
            raise token.error("a condition stands where a number is needed", "Write it as if(condition, a, b).")
        return value

    def comparison(self) -> sp.Basic:
        left = self._sum()
        if self.next.text not in _COMPARISONS:
            return left
        sign = self.take()
        difference = self.numeric(left, sign) - self.numeric(self._sum(), sign)
        return _COMPARISONS[sign.text](difference, 0)

    def _sum(self) -> sp.Basic:
        first, terms = self.next, [self._product()]
        while self.next.text in ("+", "-"):
            sign = self.take()
            term = self.numeric(self._product(), sign)
            terms.append(term if sign.text == "+" else -term)
        if len(terms) == 1:
            return terms[0]
        total = sp.Add(self.numeric(terms[0], first), *terms[1:])
        return total if total.is_Add and not total.is_number else _checked(total, first)

    def _product(self) -> sp.Basic:
        first, factors = self.next, [self._signed()]
        while self.next.text in ("*", "/"):
            sign = self.take()
            factor = self.numeric(self._signed(), sign)
            factors.append(factor if sign.text == "*" else _checked(1 / factor, sign))
        if len(factors) == 1:
            return factors[0]
        return _checked(sp.Mul(self.numeric(factors[0], first), *factors[1:]), first)

    def _signed(self) -> sp.Basic:
        first, negative = self.next, False
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            raise _too_deep(first)
        while self.next.text in ("+", "-"):
            negative ^= self.take().text == "-"
        value = self._atom()
        if self.next.kind == "raised":
            raised = self.take()
            value = _power(self.numeric(value, raised), self._number(raised, raised.text.translate(_LOWERED)), raised)
        elif self.next.text in ("^", "**"):
            sign = self.take()
            value = _power(self.numeric(value, sign), self.numeric(self._signed(), sign), sign)
        self._depth -= 1
        return -self.numeric(value, first) if negative else value

    def _number(self, token: Token, text: str) -> sp.Expr:
        value = float(text)
        if math.isinf(value) or (value == 0 and re.match(r"[0.]*[1-9]", text)):
            raise token.error("this number is too large or too small", "Keep numbers between 1e-307 and 1e308.")
        return exact(value)

    def _atom(self) -> sp.Basic:
        token = self.take()
        if token.kind == "number":
            return self._number(token, token.text)
        if token.kind == "name":
            return self._call(token) if self.next.text == "(" else self._resolve(token)
        if token.text != "(":
            raise self._unexpected(token)
        inner = self.comparison()
        self.expect(")")
        return inner

    def _call(self, token: Token) -> sp.Basic:
        name = "log" if token.text == "ln" else token.text
        if name not in _ARITY:
            otherwise = f"To multiply, write {name}*(...). The functions are {', '.join(_ARITY)}."
            if self._tokens[self._position + 1].text == "t":
                otherwise = f"For its present value, write {name} without (t). Delays are not supported."
            raise token.error(f'unknown function "{name}"', suggest(name, _ARITY, otherwise))
        self.take()
        arguments = [self.comparison()]
        while self.next.text == ",":
            self.take()
            arguments.append(self.comparison())
        self.expect(")")
        least, most = _ARITY[name]
        if name in _FORMS:
            return _change(token, [self.numeric(argument, token) for argument in arguments])
        if not least <= len(arguments) <= most:
            wanted = f"{least}" if least == most else f"at least {least}"
            raise token.error(f"{name} was given {len(arguments)} argument(s)", f"Give it {wanted}.")
        conditions = len(arguments) if name in _LOGIC else int(name == "if")
        if any(isinstance(argument, sp.Expr) for argument in arguments[:conditions]):
            raise token.error(f"{name} needs a condition", "Write a comparison, as in if(t < 30, a, b).")
        values = [self.numeric(argument, token) for argument in arguments[conditions:]]
        if name in _LOGIC:
            return _LOGIC[name](*arguments)
        return _checked(_apply(name, arguments[0], values), token)


def _change(token: Token, arguments: list[sp.Expr]) -> sp.Expr:
    """A step or a ramp."""
    times = arguments[:-2]
    if len(arguments) != _ARITY[token.text][0] or any(time.has(TIME) for time in times):
        raise token.error(f"{token.text} has the wrong arguments", f"Write {_FORMS[token.text]}, without t.")
    if (times[-1] - times[0]).is_negative:
        raise token.error("this ramp ends before it begins", f"Write {_FORMS[token.text]}.")
    return timeline(times, arguments[-len(times) :], arguments[-2], linear=True)


def _apply(name: str, first: sp.Basic, values: list[sp.Expr]) -> sp.Expr:
    if name == "if":
        return sp.Piecewise((values[0], first), (values[1], True))
    if name in ("min", "max"):
        return (sp.Min if name == "min" else sp.Max)(*values, evaluate=all(value.is_number for value in values))
    if name == "exp" and first.has(sp.log):
        # SymPy turns exp(c*log(x)) into the exact power x^c.
        terms = (term.as_coeff_Mul() for term in sp.Add.make_args(first))
        first = sp.Add(*(_inexact(coefficient) * rest for coefficient, rest in terms))
    return _UNARY[name](first)
