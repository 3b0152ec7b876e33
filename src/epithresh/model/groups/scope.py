"""The names of a grouped study: which dimensions each has, what it expands to, and its value in each group."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any

import sympy as sp

from epithresh.errors import InputError, Place, suggest
from epithresh.model import limits
from epithresh.model.document import Document, Key
from epithresh.model.expressions import ExpressionError, Token, parse, symbol
from epithresh.model.grouping import Group, Matrix, Reference, Template, groups_of
from epithresh.model.groups.algebra import Algebra, Pairs, fault, member_name
from epithresh.model.groups.dimensions import Dimensions, count
from epithresh.model.groups.matrices import read_matrices
from epithresh.model.groups.templates import read_template, references
from epithresh.model.groups.values import Leaf, Value, ValueReader, leaves
from epithresh.model.names import Names

DECLARING = ("compartments", "parameters", "definitions", "observables", "quantities")


class GroupScope:
    """A compartment has the dimensions that [groups] gives it. Any other name has those that its value needs."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.headings = self._declared()
        self.dimensions = Dimensions(document, Names(self.table("compartments")))
        self.names = Names(self.headings)
        self.matrices: dict[str, Matrix] = read_matrices(document, self.dimensions)
        self.shapes: dict[str, tuple[str, ...]] = {}
        self.algebra = Algebra(self.dimensions.declared, self.shapes, self.matrices)
        self.values = {name: self._value(name) for name, heading in self.headings.items() if heading in DECLARING}
        self._infer_shapes()
        self.owners: dict[str, tuple[str, tuple[str, ...]]] = {}
        self.replaced: dict[str, Leaf] = {}
        """Values for one group that a later file gave under the expanded name."""
        self.members = self._expand_names()
        self.known = Names([*self.headings, *self.owners])
        self._templates: dict[Key, Template] = {}
        self._characters = 0

    def table(self, *path: str) -> dict[str, Any]:
        """A table of the document. One of the wrong kind counts as empty, and is left for the schema to refuse."""
        found: Any = self.document.tables
        for key in path:
            found = found.get(key) if isinstance(found, dict) else None
        return found if isinstance(found, dict) else {}

    def _declared(self) -> dict[str, str]:
        headings: dict[str, str] = {}
        for heading in (*DECLARING, "matrices"):
            for name in self.table(heading):
                if headings.setdefault(name, heading) != heading:
                    problem, place = (
                        f'"{name}" is already in [{headings[name]}]',
                        self.document.key_place(heading, name),
                    )
                    raise InputError(problem, "Rename or remove one of the two.", place)
        return headings

    def _value(self, name: str) -> Value:
        heading, dimensions = self.headings[name], self.dimensions
        fixed = heading == "compartments"
        free = tuple(each for each in dimensions.declared if not fixed or name in dimensions.divided[each])
        value = ValueReader(self.document, dimensions, name).read(self.table(heading)[name], (heading, name), free)
        self.shapes[name] = free if fixed else dimensions.ordered(each for some, _ in leaves(value) for each in some)
        return value

    @contextmanager
    def located(self, key: Key, text: str) -> Iterator[None]:
        """Turn a fault in an expression into an error at the user's line."""
        try:
            yield
        except ExpressionError as error:
            place = self.document.place(*key).narrowed(text, error.offset, error.width)
            raise InputError(error.problem, error.remedy, place) from None

    def read(self, leaf: Leaf) -> Template:
        with self.located(leaf.key, leaf.value):
            return read_template(leaf.value, self.names, self.dimensions)

    def _infer_shapes(self) -> None:
        """Shapes only grow, so going over the users of each name that changes comes to an end, even with cycles."""
        templates = {
            name: [self.read(leaf) for _, leaf in leaves(value) if isinstance(leaf.value, str)]
            for name, value in self.values.items()
            if self.headings[name] != "compartments"
        }
        users = defaultdict(list)
        for name, found in templates.items():
            for used in {node.name for template in found for node in references(template)}:
                users[used].append(name)
        waiting = list(templates)
        while waiting:
            name = waiting.pop()
            needed = (each for template in templates[name] for each in self.algebra.needs(template)[0])
            shape = self.dimensions.ordered([*self.shapes[name], *needed])
            if shape != self.shapes[name]:
                self.shapes[name] = shape
                waiting += users[name]

    def _expand_names(self) -> dict[str, dict[tuple[str, ...], str]]:
        sizes = {name: count(self.dimensions.within(shape)) for name, shape in self.shapes.items()}
        for kind, total, limit in (
            ("compartments", sum(sizes[name] for name in self.table("compartments")), limits.COMPARTMENTS),
            ("names", sum(sizes.values()), limits.NAMES),
        ):
            if total > limit:
                problem = f"with its groups the model has {total:,} {kind}, and the limit is {limit:,}"
                raise InputError(problem, "Merge some groups or stages.", self.document.place("groups"))
        members: dict[str, dict[tuple[str, ...], str]] = {}
        for name, shape in self.shapes.items():
            everyone = (tuple(group.values()) for group in groups_of(self.dimensions.within(shape)))
            members[name] = {labels: member_name(name, labels) for labels in everyone}
            for labels, member in members[name].items() if shape else ():
                self._claim(member, name, labels)
        return {name: found for name, found in members.items() if name not in self.replaced}

    def _claim(self, member: str, name: str, labels: tuple[str, ...]) -> None:
        rival = self.owners[member][0] if member in self.owners else member if member in self.headings else None
        self.owners[member] = name, labels
        if rival is None:
            return
        heading, value = self.headings[name], self.values.get(rival)
        place, order = self.document.key_place(self.headings[rival], rival), list(self.table(heading))
        later = rival in order[order.index(name) :] and place.source != self.document.place(heading, name).source
        if not (later and rival == member and isinstance(value, Leaf)):
            raise InputError(
                f'"{member}" is already the name of {name} in the group {", ".join(labels)}',
                f"Rename {rival}. To give one group its own value, write {name} with a value for each group.",
                place,
            )
        self.replaced[member] = value

    def groups(self, name: str, labels: tuple[str, ...] = ()) -> Iterator[tuple[str, dict[str, str]]]:
        """The expanded names of a declared one, or those with these labels, each with its group."""
        for group in groups_of(self.dimensions.within(self.shapes[name], labels)):
            yield self.members[name][tuple(group.values())], group

    def reference(self, text: str, place: Place) -> Reference | None:
        """What a key or list item names: S, S[child, teen] or S_child. None if it is no name of this study."""
        if name := self.known.find(text):
            return Reference(*self.owners[name]) if name in self.owners else Reference(name)
        if "[" not in text:
            return None
        try:
            nodes = read_template(text.strip(), self.names, self.dimensions)
        except ExpressionError as error:
            raise InputError(error.problem, error.remedy, place) from None
        if len(nodes) != 1 or not isinstance(node := nodes[0], Reference):
            raise InputError(f'"{text}" is not a name with groups', "Write it as S[child] or S[child, teen].", place)
        self.names.require(node.name, "name", place)
        for dimension in self.dimensions.select(node.labels).keys() - {*self.shapes.get(node.name, ())}:
            remedy = f"Write {node.name} alone, or first divide it by {dimension} where it is declared."
            raise InputError(f"{node.name} does not differ by {dimension}", remedy, place)
        return node

    def named(self, text: str, place: Place) -> tuple[str, ...]:
        """The expanded names that S or S[child, teen] stands for; none if it is no name of this study."""
        node = self.reference(text, place)
        known = node and node.name in self.members
        return tuple(member for member, _ in self.groups(node.name, node.labels)) if node and known else ()

    def one_value(self, text: str, place: Place, heading: str) -> str:
        """An expression from outside the expanded tables. A compartment's name alone is its total."""
        if self.headings.get(self.names.find(text.strip()) or "") == "compartments":
            return text
        # A copy, so that reading the same text again and again does not count towards the limits.
        own = copy(self)
        own.document, own._templates = replace(self.document, places={(heading,): place}), {}
        return str(own.expanded(Leaf((heading,), text), {}))

    def template(self, leaf: Leaf) -> Template:
        """The checked template of an expression or a number."""
        if not isinstance(leaf.value, str):
            return (str(leaf.value),)
        if leaf.key not in self._templates:
            with self.located(leaf.key, leaf.value):
                template = self.read(leaf)
                for node in references(template):
                    self._require_known(node, leaf.key)
                self._templates[leaf.key] = self.algebra.settled(template)
        return self._templates[leaf.key]

    def _require_known(self, node: Reference, key: Key) -> None:
        # [quantities] and [scenarios] have words of their own, such as R0.
        free_word = node.name == "t" or key[0] in ("quantities", "scenarios") or self.known.find(node.name)
        if node.name not in self.headings and (node.labels or not free_word):
            remedy = suggest(node.name, self.known.declared, "Add it to [parameters].")
            raise fault(node, f'unknown name "{node.name}"', remedy)
        if self.headings.get(node.name) == "compartments":
            for dimension in self.dimensions.select(node.labels).keys() - {*self.shapes[node.name]}:
                raise fault(node, f"{node.name} is not divided by {dimension}", f"Write {node.name} alone.")

    def expanded(self, leaf: Leaf, group: Group, pairs: Pairs | None = None) -> Any:
        """The value for one group. Whatever is not an expression stays as it is."""
        if not isinstance(leaf.value, str):
            return leaf.value
        template = self.template(leaf)
        groups, matrices = self.algebra.needs(template)
        with self.located(leaf.key, leaf.value):
            for dimension, node in matrices.items():
                if dimension not in (pairs or {}):
                    remedy = f'Write sum({node.name}*I) for mixing. For movement, give the flow across = "{dimension}".'
                    raise fault(node, f"the matrix {node.name} stands outside a sum over {dimension}", remedy)
            for dimension, part in groups.items():
                if dimension not in group:
                    name = part.name if isinstance(part, Reference) else "..."
                    first = self.dimensions.declared[dimension].labels[0]
                    remedy = f"Add over the groups with sum(...), or choose one, as in {name}[{first}]."
                    raise fault(part, f"{name} differs by {dimension}, and one value is needed here", remedy)
        self.spend(self.algebra.length(template), leaf.key)
        return self.algebra.text(template, group, pairs or {}).strip()

    def spend(self, characters: int, key: Key, in_all: int = 0) -> None:
        """Count one expression, or ``in_all`` for many. An expanded study may be no larger than a file may be."""
        self._characters += characters + in_all
        if characters > limits.EXPRESSION_CHARACTERS or self._characters > limits.FILE_BYTES:
            raise InputError(
                "written out for every group, this is larger than the limits allow",
                "Merge some groups, or move each sum that stands within another to [definitions].",
                self.document.place(*key),
            )

    def check_constant(self, text: str, key: Key, context: str) -> sp.Expr:
        """A width or a matrix entry is pasted into rates, so it is checked first, at its own line."""

        def resolve(token: Token) -> sp.Expr:
            name = self.known.find(token.text)
            if name is None and token.text != "t":
                remedy = suggest(token.text, self.known.declared, "Add it to [parameters].")
                raise token.error(f'unknown name "{token.text}" in {context}', remedy)
            if name in self.matrices or self.shapes.get(name or ""):
                raise token.error(f"{name} has several values, and {context} needs one", "Use one group's own name.")
            return symbol(token.text)

        with self.located(key, text):
            return parse(text, resolve)
