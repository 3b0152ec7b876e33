"""From MathML to the text of a study file, with function definitions written out."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from epithresh.errors import InputError
from epithresh.model import limits
from epithresh.model.sbml import formulas
from epithresh.model.sbml.file import SbmlFile
from epithresh.model.sbml.formulas import Binding, Formula
from epithresh.model.sbml.library import library

CLOCK = "<time>"
"""Stands for SBML's time among ids, none of which can be spelt this way."""

Resolve = Callable[[str], Formula | None]
"""The meaning of an id or of CLOCK, or None if it has none."""

_PLAIN = {"exp": "exp", "ln": "log", "sin": "sin", "cos": "cos", "tanh": "tanh", "abs": "abs"}
_REWRITTEN = {
    "tan": "sin({0})/cos({0})",
    "cot": "cos({0})/sin({0})",
    "sec": "1/cos({0})",
    "csc": "1/sin({0})",
    "sinh": "(exp({0}) - exp(-{0}))/2",
    "cosh": "(exp({0}) + exp(-{0}))/2",
    "sech": "2/(exp({0}) + exp(-{0}))",
    "csch": "2/(exp({0}) - exp(-{0}))",
    "coth": "1/tanh({0})",
    "arcsinh": "log({0} + sqrt({0}^2 + 1))",
    "arccosh": "log({0} + sqrt({0}^2 - 1))",
    "arctanh": "log((1 + {0})/(1 - {0}))/2",
    "arccoth": "log(({0} + 1)/({0} - 1))/2",
    "arcsech": "log(1/{0} + sqrt(1/{0}^2 - 1))",
    "arccsch": "log(1/{0} + sqrt(1/{0}^2 + 1))",
}
_SIGNS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_CONSTANTS = {
    "constant_pi": formulas.number(math.pi),
    "constant_e": Formula("exp(1)"),
    "constant_true": formulas.TRUE,
    "constant_false": formulas.FALSE,
    "name_avogadro": formulas.number(6.02214179e23),
}
_KINDS = (
    *("name", "name_time", "function", "plus", "minus", "times", "divide", "power", *_CONSTANTS),
    *(f"function_{name}" for name in (*_PLAIN, *_REWRITTEN, "power", "root", "log", "min", "max", "piecewise")),
    *("function_delay", "function_rate_of"),
    *(f"relational_{name}" for name in _SIGNS),
    *(f"logical_{name}" for name in ("and", "or", "not", "xor", "implies")),
)
_REMEDIES = {
    "delay": "Only ordinary differential equations are read. Replace the delay by a chain of stages.",
    "rateOf": "Write out the rate itself in its place.",
}
_NESTED_PIECES = 16


@dataclass(frozen=True)
class _Context:
    element: Any
    label: str
    resolve: Resolve
    calls: tuple[str, ...] = ()


def _children(node: Any) -> list[Any]:
    return [node.getChild(index) for index in range(node.getNumChildren())]


class Translator:
    """Translates the formulas of one file, within one budget for them all."""

    def __init__(self, file: SbmlFile) -> None:
        self._file = file
        self._functions = {function.getId(): function for function in file.model.getListOfFunctionDefinitions()}
        self._kinds = {getattr(library(), f"AST_{kind.upper()}"): kind for kind in _KINDS}
        self._steps = self._all_steps = self._all_characters = 0

    def mentions(self, *elements: Any) -> set[str]:
        """The ids, and CLOCK, in the formulas of these elements. Nothing is refused here."""
        found: set[str] = set()
        called: set[str] = set()
        waiting = [(element.getMath(), False) for element in elements if element is not None]
        while waiting:
            node, in_function = waiting.pop()
            if node is None:
                continue
            kind, name = self._kinds.get(node.getType()), node.getName()
            if kind == "name_time" or (kind == "name" and not in_function):
                found.add(name if kind == "name" else CLOCK)
            elif kind == "function" and name in self._functions and name not in called:
                called.add(name)
                waiting.append((self._functions[name].getBody(), True))
            waiting += [(child, in_function) for child in _children(node)]
        return found

    def formula(self, element: Any, label: str, resolve: Resolve) -> Formula:
        """The formula of an element, which errors call ``label``."""
        if not element.isSetMath():
            raise self._file.error(element, f"{label} has no formula", "Give it one, or remove it.")
        context, self._steps = _Context(element, label, resolve), 0
        result = self._translate(element.getMath(), context, 0)
        self._all_steps += self._steps
        self._all_characters += len(result.text)
        if self._all_steps > limits.EXPRESSION_PARTS or self._all_characters > limits.FILE_BYTES // 4:
            raise self._too_large(replace(context, label="the model"))
        return result

    def _error(self, context: _Context, problem: str, remedy: str) -> InputError:
        through = f", through the function {context.calls[-1]}" if context.calls else ""
        return self._file.error(context.element, f"{problem} in {context.label}{through}", remedy)

    def _too_large(self, context: _Context) -> InputError:
        return self._file.error(
            context.element,
            f"with its functions written out, {context.label} is larger than the limit",
            "Simplify its function definitions, or move repeated parts to assignment rules.",
        )

    def _checked(self, formula: Formula, context: _Context) -> Formula:
        if len(formula.text) > limits.EXPRESSION_CHARACTERS:
            raise self._too_large(context)
        return formula

    def _translate(self, node: Any, context: _Context, depth: int) -> Formula:
        self._steps += 1
        if self._steps > limits.EXPRESSION_CHARACTERS // 2:
            raise self._too_large(context)
        if depth > limits.EXPRESSION_DEPTH:
            raise self._error(
                context, f"nesting of more than {limits.EXPRESSION_DEPTH} levels", "Write it with less nesting."
            )
        if node.isNumber():
            return self._number(node, context)
        kind = self._kinds.get(node.getType(), "")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in ("name", "name_time"):
            meaning = context.resolve(node.getName() if kind == "name" else CLOCK)
            if meaning is None:
                remedy = "Pass it as an argument." if context.calls else "Declare it as a species or parameter."
                raise self._error(context, f'unknown name "{node.getName()}"', remedy)
            return meaning
        if kind in ("", "function_delay", "function_rate_of"):
            raise self._unsupported({"function_delay": "delay", "function_rate_of": "rateOf"}.get(kind), node, context)
        if kind not in ("function", "function_piecewise") and not node.hasCorrectNumberArguments():
            raise self._error(context, f'the wrong number of arguments to "{kind.rpartition("_")[2]}"', "Correct it.")
        arguments, size = [], 0
        for child in _operands(node) if kind in ("plus", "times") else _children(node):
            arguments.append(self._translate(child, context, depth + 1))
            size += len(arguments[-1].text)
            if size > limits.EXPRESSION_CHARACTERS:
                raise self._too_large(context)
        if kind == "function":
            return self._call(node, arguments, context, depth)
        if not arguments and kind.startswith(("function", "relational")):
            raise self._error(context, f'an empty "{kind.rpartition("_")[2]}"', "Give it arguments.")
        if kind == "function_piecewise":
            return self._checked(self._piecewise(arguments, context), context)
        if kind == "logical_xor":
            return self._checked(_odd(arguments), context)
        return self._checked(_applied(kind.rpartition("_")[2], arguments), context)

    def _unsupported(self, name: str | None, node: Any, context: _Context) -> InputError:
        name = name or node.getName() or "an unknown operator"
        remedy = _REMEDIES.get(name, "Rewrite it with arithmetic, exp, log, sin, cos, min, max or piecewise.")
        return self._error(context, f'"{name}" is not supported, and is used', remedy)

    def _number(self, node: Any, context: _Context) -> Formula:
        if node.isRational():
            return formulas.quotient(formulas.number(node.getNumerator()), formulas.number(node.getDenominator()))
        value = node.getValue()
        if node.getType() == library().AST_REAL_E and math.isfinite(node.getMantissa()):
            # Multiplying by a power of ten would disturb the last digit.
            digits, _, exponent = repr(node.getMantissa()).partition("e")
            value = float(f"{digits}e{int(exponent or 0) + node.getExponent()}")
        if math.isfinite(value):
            return formulas.number(value)
        if context.calls and context.calls[-1] in _REMEDIES:
            # COPASI writes what level 2 lacks as a function whose body is "not a number".
            raise self._unsupported(context.calls[-1], node, replace(context, calls=context.calls[:-1]))
        raise self._error(context, f"a number that is not finite ({value})", "Give a finite number.")

    def _call(self, node: Any, arguments: list[Formula], context: _Context, depth: int) -> Formula:
        name = node.getName()
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise self._error(context, f'unknown function "{name}"', "Add its function definition.")
        if name in context.calls:
            raise self._error(context, f"the function {name} calls itself", "Write it without recursion.")
        names = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise self._error(context, f"{name} was given {len(arguments)} argument(s)", f"Give it {len(names)}.")
        given = dict(zip(names, arguments, strict=True))
        inner = replace(
            context,
            resolve=lambda name: context.resolve(name) if name == CLOCK else given.get(name),
            calls=(*context.calls, name),
        )
        return self._translate(function.getBody(), inner, depth + 1)

    def _piecewise(self, arguments: list[Formula], context: _Context) -> Formula:
        if len(arguments) % 2 == 0:
            self._file.warn(
                context.element,
                f"A piecewise formula in {context.label} has no otherwise. Where none of its conditions holds, SBML "
                "leaves it undefined, and its last piece is used.",
            )
            arguments = arguments[:-1]
        return _first_that_holds(list(zip(arguments[1::2], arguments[0::2], strict=False)), arguments[-1])


def _operands(node: Any) -> Iterable[Any]:
    """The terms of a sum or the factors of a product, however they are nested."""
    waiting, kind = [node], node.getType()
    while waiting:
        node = waiting.pop()
        if node.getType() == kind:
            waiting += reversed(_children(node))
        else:
            yield node


def _first_that_holds(pieces: list[tuple[Formula, Formula]], otherwise: Formula) -> Formula:
    if len(pieces) > _NESTED_PIECES:
        # Halving keeps a long table of values within the limit on nesting.
        first, second = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
        return formulas.choice(
            formulas.logic("or", (condition for condition, _ in first)),
            _first_that_holds(first[:-1], first[-1][1]),
            _first_that_holds(second, otherwise),
        )
    for condition, value in reversed(pieces):
        otherwise = formulas.choice(condition, value, otherwise)
    return otherwise


def _odd(conditions: list[Formula]) -> Formula:
    """Exclusive or: each true condition turns the sign of a product."""
    signs = (formulas.choice(condition, formulas.number(-1), formulas.ONE) for condition in conditions)
    return formulas.compared(formulas.product(signs), "<", formulas.ZERO)


def _applied(name: str, arguments: list[Formula]) -> Formula:
    if name in _PLAIN:
        return formulas.call(_PLAIN[name], *arguments)
    if name in _REWRITTEN:
        return Formula(_REWRITTEN[name].format(arguments[0].within(Binding.ATOM)), Binding.PRODUCT)
    if name in _SIGNS:
        return formulas.logic("and", (formulas.compared(a, _SIGNS[name], b) for a, b in pairwise(arguments)))
    match name, arguments:
        case "plus", _:
            return formulas.total(arguments)
        case "times", _:
            return formulas.product(arguments)
        case "minus", [*first, last]:
            return formulas.total([*first, formulas.negated(last)])
        case "divide", [top, bottom]:
            return formulas.quotient(top, bottom)
        case "power", [base, exponent]:
            return formulas.power(base, exponent)
        case "root", [value] | [Formula("2"), value]:
            return formulas.call("sqrt", value)
        case "root", [degree, value]:
            return formulas.power(value, formulas.quotient(formulas.ONE, degree))
        case "log", [*bases, value]:
            base = bases[0] if bases else formulas.number(10)
            return formulas.quotient(formulas.call("log", value), formulas.call("log", base))
        case "min" | "max", _:
            return formulas.call(name, *arguments) if len(arguments) > 1 else arguments[0]
        case "implies", [premise, conclusion]:
            return formulas.logic("or", [formulas.logic("not", [premise]), conclusion])
    return formulas.logic(name, arguments)
