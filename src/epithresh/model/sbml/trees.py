"""From SymPy trees to libSBML's, node by node, so that no name can be mistaken for a keyword or a constant."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from epithresh.errors import InputError
from epithresh.model.expressions import TIME
from epithresh.model.printing import to_text
from epithresh.model.sbml.library import library

_OPERATORS = {
    sp.exp: "FUNCTION_EXP",
    sp.log: "FUNCTION_LN",
    sp.sin: "FUNCTION_SIN",
    sp.cos: "FUNCTION_COS",
    sp.tanh: "FUNCTION_TANH",
    sp.Abs: "FUNCTION_ABS",
    sp.Min: "FUNCTION_MIN",
    sp.Max: "FUNCTION_MAX",
    sp.And: "LOGICAL_AND",
    sp.Or: "LOGICAL_OR",
    sp.Not: "LOGICAL_NOT",
    sp.Lt: "RELATIONAL_LT",
    sp.Le: "RELATIONAL_LEQ",
    sp.Gt: "RELATIONAL_GT",
    sp.Ge: "RELATIONAL_GEQ",
    sp.Eq: "RELATIONAL_EQ",
    sp.Ne: "RELATIONAL_NEQ",
}
_CONSTANTS = {sp.E: "CONSTANT_E", sp.pi: "CONSTANT_PI", sp.true: "CONSTANT_TRUE", sp.false: "CONSTANT_FALSE"}
# libSBML reads whole numbers into 32 bits.
_LARGEST_INTEGER = 2**31 - 1


def tree(expression: sp.Basic, ids: Mapping[str, str]) -> Any:
    """The expression as MathML. TIME becomes SBML's time, and every other symbol its entry in ``ids``."""

    def trees(parts: Iterable[sp.Basic]) -> list[Any]:
        return [tree(part, ids) for part in parts]

    if expression.is_Symbol:
        node = _node("NAME_TIME" if expression == TIME else "NAME")
        node.setName("time" if expression == TIME else ids[expression.name])
        return node
    if expression.is_Number:
        return _number(expression)
    if expression in _CONSTANTS:
        return _node(_CONSTANTS[expression])
    if expression.is_Add:
        losses, gains = sp.sift(expression.args, lambda term: bool(term.as_coeff_Mul()[0] < 0), binary=True)
        if not losses:
            return _node("PLUS", trees(gains))
        sides = [side for side in (gains, [-loss for loss in losses]) if side]
        return _node("MINUS", [_joined("PLUS", trees(side)) for side in sides])
    if expression.is_Mul and expression.as_coeff_Mul()[0] == -1:
        return _node("MINUS", trees([-expression]))
    if expression.is_Mul or _is_divisor(expression):
        below, above = sp.sift(sp.Mul.make_args(expression), _is_divisor, binary=True)
        top = _joined("TIMES", trees(above or [sp.S.One]))
        divisors = (sp.Pow(factor.base, -factor.exp, evaluate=factor.exp == -1) for factor in below)
        return _node("DIVIDE", [top, _joined("TIMES", trees(divisors))]) if below else top
    if expression.is_Pow:
        return _node("POWER", trees(expression.args))
    if expression.is_Piecewise:
        parts = [part for piece in expression.args for part in piece.args]
        return _node("FUNCTION_PIECEWISE", trees(parts[:-1] if parts[-1] == sp.true else parts))
    if isinstance(expression, sp.ITE):
        return tree(expression.to_nnf(simplify=False), ids)
    if expression.func in _OPERATORS:
        return _node(_OPERATORS[expression.func], trees(expression.args))
    raise InputError(f"{to_text(expression)[:200]} cannot be written as SBML", "Write it with other functions.")


def _is_divisor(factor: sp.Basic) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)


def _node(kind: str, children: Iterable[Any] = ()) -> Any:
    node = library().ASTNode(getattr(library(), f"AST_{kind}"))
    for child in children:
        node.addChild(child)
    return node


def _joined(kind: str, children: list[Any]) -> Any:
    return children[0] if len(children) == 1 else _node(kind, children)


def _number(number: sp.Number) -> Any:
    is_small = number.is_Rational and max(abs(number.p), number.q) <= _LARGEST_INTEGER
    # libSBML prints 15 digits, which would lose the exactness of a fraction such as 1/3.
    if is_small and sp.Rational(f"{float(number):.15g}") != number:
        return _node("DIVIDE", [_number(sp.Integer(number.p)), _number(sp.Integer(number.q))])
    node = _node("REAL")
    node.setValue(int(number) if is_small and number.is_Integer else float(number))
    return node
