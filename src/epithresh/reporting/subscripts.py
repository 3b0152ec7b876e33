"""A grouped model as mathematics with subscripts: each equation and flow once, for all groups."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from epithresh.model.expressions import parse, symbol
from epithresh.model.grouping import Grouping, Reference, Selection, Sum, Template, WrittenFlow, selected
from epithresh.model.groups.algebra import Algebra
from epithresh.model.groups.dimensions import suffix
from epithresh.model.printing import name_to_latex, to_latex, to_text
from epithresh.reporting.blocks import EQUALS, Math

Indices = Mapping[str, Math]
Pairs = Mapping[str, tuple[Math, Math]]
_LETTERS = ("ij", "kl", "mn", "pq", "rs", "uv", "gh", "xy", "ab", "cd")


class _Piece(sp.Symbol):  # type: ignore[misc]
    """Finished mathematics that SymPy treats as one symbol. Its name holds its rank in a product, text and LaTeX."""

    def _sympystr(self, _: Any) -> str:
        return str(self.name.split("\n")[1])

    def _latex(self, _: Any) -> str:
        return str(self.name.split("\n")[2])

    def sort_key(self, order: Any = None) -> Any:
        return sp.Symbol(self.name).sort_key(order)


def _piece(shown: Math, rank: int) -> sp.Expr:
    return _Piece(f"{rank}\n{shown.text}\n{shown.latex}")


def shown(expression: sp.Expr) -> Math:
    return Math(to_latex(expression), to_text(expression))


def abridged(expression: sp.Expr) -> Math:
    """One group's rate, with each long sum over groups named in place of written out."""
    lengths = {part: f"(a sum of {len(part.args)} terms)" for part in expression.atoms(sp.Add) if len(part.args) > 8}
    return shown(expression.xreplace({part: _piece(Math(rf"\text{{{t}}}", t), 9) for part, t in lengths.items()}))


def signed(term: sp.Expr) -> Math:
    """A term with its sign, to follow another."""
    return Math("-", " - ") + shown(-term) if term.as_coeff_Mul()[0] < 0 else Math("+", " + ") + shown(term)


def label_math(label: str) -> Math:
    if re.fullmatch(r"[A-Za-z0-9+ .-]+", label):
        return Math(rf"\text{{{label}}}", label)
    return Math(name_to_latex(suffix(label)), " ".join(label.split()))


def _joined(parts: list[Math], between: str = ",") -> Math:
    return Math(between.join(part.latex for part in parts), between.join(part.text for part in parts))


def _subscripted(name: str, indices: list[Math]) -> Math:
    if not indices:
        return Math(name_to_latex(name), name)
    below = _joined(indices)
    return Math(f"{{{name_to_latex(name)}}}_{{{below.latex}}}", f"{name}[{below.text}]")


class Notation:
    """The index of the first dimension is i, and j within a sum. Sums within sums add primes."""

    def __init__(self, grouping: Grouping) -> None:
        self._grouping, self._dimensions = grouping, grouping.dimensions
        self._algebra = Algebra(grouping.dimensions, grouping.shapes, grouping.matrices)
        self._letters = dict(zip(self._dimensions, _LETTERS, strict=False))
        self.indices = {name: Math(pair[0], pair[0]) for name, pair in self._letters.items()}

    def _within(self, selection: Selection) -> dict[str, Math]:
        """The indices, with the label itself where only one is selected."""
        return self.indices | {name: label_math(some[0]) for name, some in selection.items() if len(some) == 1}

    def _ranges(self, selection: Selection, indices: Indices) -> Math:
        parts = []
        for name, labels in selection.items():
            some, index = _joined([label_math(label) for label in labels], ", "), indices[name]
            if labels == self._dimensions[name].labels:
                parts.append(index)
            elif len(labels) == 1:
                parts.append(index + EQUALS + some)
            else:
                parts.append(index + Math(rf"\in \{{{some.latex}\}}", f" in {{{some.text}}}"))
        return _joined(parts, ", ")

    def _limits(self, selection: Selection) -> Selection:
        return {name: some for name, some in selection.items() if some != self._dimensions[name].labels}

    def name(self, name: str, selection: Selection | None = None, indices: Indices | None = None) -> Math:
        single = {each: label_math(some[0]) for each, some in (selection or {}).items() if len(some) == 1}
        at = {**(indices or self.indices), **single}
        return _subscripted(name, [at[each] for each in self._grouping.shapes[name]])

    def _reference(self, node: Reference, indices: Indices, pairs: Pairs) -> sp.Expr:
        if matrix := self._grouping.matrices.get(node.name):
            pair = list(map(label_math, node.labels)) if node.labels else list(pairs[matrix.dimension])
            return _piece(_subscripted(node.name, pair[::-1] if node.transposed else pair), 0)
        if not self._grouping.shapes.get(node.name):
            return symbol(node.name)
        rank = 1 + "SEIR".find(node.name[0]) % 5 if node.name in self._grouping.compartments else 0
        return _piece(self.name(node.name, selected(self._dimensions, node.labels), indices), rank)

    def _sum(self, body: Template, over: Selection, indices: Indices, pairs: Pairs, inflow: bool = False) -> sp.Expr:
        """For an ``inflow``, the summed group is the one that is left, and so the row of a matrix."""
        single = {name: label_math(labels[0]) for name, labels in over.items() if len(labels) == 1}
        inner = {name: single.get(name) or self._summed(name, indices) for name in over}
        new = {name: (inner[name], indices[name]) if inflow else (indices[name], inner[name]) for name in over}
        term = self._expression(body, {**indices, **inner}, {**pairs, **new})
        return self._sigma(term, {name: over[name] for name in over if name not in single}, inner)

    def _sigma(self, term: sp.Expr, over: Selection, indices: Indices) -> sp.Expr:
        if not over:
            return term
        below, each = self._ranges(over, indices), shown(term)
        latex = rf"\left({each.latex}\right)" if term.is_Add else each.latex
        return _piece(Math(rf"\left(\sum_{{{below.latex}}} {latex}\right)", f"sum({each.text}, {below.text})"), 9)

    def _summed(self, dimension: str, indices: Indices) -> Math:
        outer, letter = indices[dimension].text, self._letters[dimension][1]
        inner = f"{outer}'" if outer.rstrip("'") == letter else letter
        return Math(inner, inner)

    def _expression(self, template: Template, indices: Indices, pairs: Pairs) -> sp.Expr:
        parts = {
            f"x{i}": self._sum(node.body, self._algebra.over(node), indices, pairs)
            if isinstance(node, Sum)
            else self._reference(node, indices, pairs)
            for i, node in enumerate(template)
            if not isinstance(node, str)
        }
        text = "".join(node if isinstance(node, str) else f" x{i} " for i, node in enumerate(template))
        return parse(text, lambda token: parts[token.text])

    def line(self, left: Math, selection: Selection, template: Template, more: Sequence[sp.Expr] = ()) -> Math:
        """An equation, with the groups that it holds for unless its subscripts say so."""
        right = shown(self._expression(template, self._within(selection), {}))
        several = {name: some for name, some in self._limits(selection).items() if len(some) > 1}
        line = sum(map(signed, more), left + EQUALS + right)
        return line + Math(r",\quad", ", for ") + self._ranges(several, self.indices) if several else line

    def ageing(self, compartment: str) -> list[sp.Expr]:
        terms = []
        for name, dimension in self._dimensions.items():
            for sign, step in ((1, Math("-1", "-1")), (-1, Math("", ""))) if compartment in dimension.ageing else ():
                index = self.indices[name] + step
                size = self.name(compartment, indices=self.indices | {name: index})
                terms.append(sign * _piece(size, 9) / _piece(_subscripted("width", [index]), 9))
        return terms

    def _selection(self, end: Reference | None) -> Selection:
        chosen = selected(self._dimensions, end.labels if end else ())
        shape = self._grouping.shapes[end.name] if end else ()
        return {name: chosen.get(name, self._dimensions[name].labels) for name in shape}

    def _crossing(self, flow: WrittenFlow) -> Pairs:
        return (
            {flow.across: (self.indices[flow.across], self._summed(flow.across, self.indices))} if flow.across else {}
        )

    def rate(self, flow: WrittenFlow) -> sp.Expr:
        at_hand = {**self._selection(flow.target), **self._selection(flow.source)}
        return self._expression(flow.rate, self._within(at_hand), self._crossing(flow))

    def ends(self, flow: WrittenFlow) -> tuple[Math | str, Math | str]:
        """The source and target, each with the groups that it is limited to."""
        ends: list[Math | str] = []
        indices = self.indices
        for end in (flow.source, flow.target):
            limits = self._limits(self._selection(end))
            one = {name: some for name, some in limits.items() if len(some) == 1}
            several = self._ranges({name: some for name, some in limits.items() if name not in one}, indices)
            found = self.name(end.name, one, indices) if end else None
            ends.append("–" if not found else found + Math(r",\;", ", ") + several if several.text else found)
            if end is flow.source:
                indices = self._within(limits) | {name: pair[1] for name, pair in self._crossing(flow).items()}
        return ends[0], ends[1]

    def _only(self, selection: Selection) -> sp.Expr:
        if not (limits := self._limits(selection)):
            return sp.S.One
        ranges = self._ranges(limits, self.indices)
        return _piece(Math(rf"\left[{ranges.latex}\right]", f"[{ranges.text}]"), 0)

    def terms(self, compartment: str) -> Iterator[sp.Expr]:
        """What each written flow adds to the derivative of a compartment."""
        for flow in self._grouping.flows:
            left, entered = self._selection(flow.source), self._selection(flow.target)
            named = selected(self._dimensions, flow.target.labels if flow.target else ())
            kept = [n for n in left if n in entered and n != flow.across and len(named.get(n, ())) != 1]
            if flow.source and flow.source.name == compartment:
                over = {n: some for n, some in entered.items() if n not in left or n == flow.across}
                yield -self._only(left) * self._outflow(flow, over)
            if flow.target and flow.target.name == compartment:
                over = {n: some for n, some in left.items() if n not in kept}
                only = self._only({**entered, **{n: left[n] for n in kept}})
                yield only * self._sum(flow.rate, over, self.indices, {}, inflow=True)

    def _outflow(self, flow: WrittenFlow, over: Selection) -> sp.Expr:
        """The rate summed over the groups that it enters. Across a dimension, names still mean the group left."""
        if flow.across is None:
            return self._sum(flow.rate, over, self.indices, {})
        inner = {name: self._summed(name, self.indices) for name in over}
        at_hand = self.indices | {name: index for name, index in inner.items() if name != flow.across}
        return self._sigma(self._expression(flow.rate, at_hand, self._crossing(flow)), over, inner)
