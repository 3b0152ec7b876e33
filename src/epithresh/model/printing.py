"""Expressions as study-file text and as LaTeX."""

import re
import unicodedata
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import precedence
from sympy.printing.str import StrPrinter

from epithresh.model.names import GREEK, spelled_out

R0_SYMBOL = sp.Symbol("R0", positive=True)
"""The reproduction number in formulas. Its assumptions keep it apart from a user's own R0."""

# The other Greek capitals, and omicron, look like Latin letters and have no LaTeX command.
_COMMANDS = {name for name in GREEK.values() if name.islower() and name != "omicron"} | {
    *("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
}
_GREEK_START = re.compile("|".join(sorted(_COMMANDS, key=len, reverse=True)))


def _decimal(number: sp.Rational) -> str | None:
    """A fraction that came from a typed decimal, as that decimal."""
    return repr(float(number)) if number.q > 4 and sp.Rational(repr(float(number))) == number else None


class _Shown(sp.Symbol):  # type: ignore[misc]
    """A symbol that sorts as papers write products: rates first, then compartments from S on, as in β S I."""

    def sort_key(self, order: Any = None) -> Any:
        is_capital = self.name[0].isascii() and self.name[0].isupper() and not _GREEK_START.match(self.name)
        rank = 1 + "SEIR".find(self.name[0]) % 5 if is_capital else 0
        return sp.Symbol(f"{rank}{self.name}").sort_key(order)


def _for_display(expression: sp.Basic) -> sp.Basic:
    """The expression with typed decimals shown as such, and its symbols in reading order."""
    if expression.is_Rational and (text := _decimal(abs(expression))):
        return sp.Float(text) * sp.sign(expression)
    if expression.is_Symbol and expression.is_real and expression != R0_SYMBOL:
        return _Shown(expression.name, real=True)
    if not expression.args:
        return expression
    arguments = [_for_display(argument) for argument in expression.args]
    # Building these anew would have SymPy work them out again, in floating point.
    as_written = isinstance(expression, sp.Min | sp.Max | sp.Pow | sp.Function | sp.Rel)
    return expression.func(*arguments, evaluate=False) if as_written else expression.func(*arguments)


class _GainsFirst:
    """Orders a sum as people write it: a - b, not -b + a."""

    def _as_ordered_terms(self, total: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        terms = total.as_ordered_terms() if len(total.args) < 30 else total.args  # Ordering a long sum is slow.
        return sorted(terms, key=lambda term: bool(term.as_coeff_Mul()[0] < 0))


class _TextPrinter(_GainsFirst, StrPrinter):  # type: ignore[misc]
    def _call(self, name: str, arguments: Any) -> str:
        return f"{name}({', '.join(self._print(argument) for argument in arguments)})"

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number)).removesuffix(".0")

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Pi(self, number: sp.Expr) -> str:
        return repr(float(number))

    def _print_Function(self, call: sp.Expr) -> str:
        return self._call(call.func.__name__.lower(), call.args)

    _print_LatticeOp = _print_And = _print_Or = _print_Not = _print_Function

    def _print_Relational(self, relation: sp.Rel) -> str:
        sides = (self.parenthesize(side, precedence(relation)) for side in relation.args)
        return f" {relation.rel_op} ".join(sides)

    def _print_Piecewise(self, pieces: sp.Piecewise) -> str:
        text = str(self._print(pieces.args[-1].expr))
        for value, condition in reversed(pieces.args[:-1]):
            text = f"if({self._print(condition)}, {self._print(value)}, {text})"
        return text


def to_text(expression: sp.Basic) -> str:
    """The expression in the syntax of a study file."""
    return str(_TextPrinter().doprint(_for_display(expression))).replace("**", "^")


def _word(text: str, style: str) -> str:
    if text in _COMMANDS:
        return f"\\{text}"
    return text if len(text) <= 1 or text.isdigit() else f"\\{style}{{{text}}}"


def name_to_latex(name: str) -> str:
    """A user's name as mathematics: nu1 as ν with subscript 1. The result holds ASCII letters and digits only."""
    spelled = unicodedata.normalize("NFKD", spelled_out(name))
    spelled = "".join(c if c.isascii() else f"u{ord(c):x}" for c in spelled if not unicodedata.combining(c))
    words = re.findall("[A-Za-z0-9]+", spelled)
    if words and len(words[0]) > 3 and not _GREEK_START.match(words[0]) and words[0].isalpha():
        return _word(r"\,".join(words), "mathit")
    head, *subscripts = words or ["x"]
    greek = _GREEK_START.match(head)
    if greek and len(head) - greek.end() <= 2:
        split = greek.end()
    else:
        split = 1 if re.fullmatch("[A-Z][a-z]", head) else len(re.split(r"(?<=.)\d", head)[0])
    lowered = ",".join(_word(part, "mathrm") for part in (head[split:], *subscripts) if part)
    return _word(head[:split], "mathit") + (f"_{{{lowered}}}" if lowered else "")


def number_to_latex(value: float, digits: int = 6) -> str:
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return f"{mantissa} \\times 10^{{{int(exponent)}}}" if exponent else mantissa


class _LatexPrinter(_GainsFirst, LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        if symbol == R0_SYMBOL:
            return r"\mathcal{R}_0"
        name, mark, note = symbol.name.partition("^")
        return name_to_latex(name) + (f"^{{{note}}}" if mark else "")

    _print_Dummy = _print__Shown = _print_Symbol

    def _print_Float(self, number: sp.Float) -> str:
        return number_to_latex(float(number))

    def _print_Pow(self, power: sp.Pow) -> str:
        if power.base.is_Symbol and "^" in power.base.name and power.exp.is_Integer and power.exp > 0:
            return f"({self._print(power.base)})^{{{power.exp}}}"
        return str(super()._print_Pow(power))


def to_latex(expression: sp.Basic) -> str:
    """The expression as LaTeX mathematics. A symbol named like ``S^*`` gets that superscript."""
    # A name of several words has spaces of its own, so a space would not show where it ends.
    wordy = any(r"\," in name_to_latex(s.name) for s in expression.free_symbols)
    printer = _LatexPrinter({"mat_str": "matrix", "mat_delim": "(", "mul_symbol": r" \cdot " if wordy else r"\,"})
    return str(printer.doprint(_for_display(expression)))
