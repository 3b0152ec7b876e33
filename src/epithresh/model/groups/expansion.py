"""Rewriting each table of a grouped study, so that every new value keeps the place of the one it came from."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from epithresh.errors import InputError
from epithresh.model.document import Document, Key
from epithresh.model.grouping import Grouping, Reference, Selection, Template, WrittenFlow
from epithresh.model.groups.flows import FlowExpander, ageing
from epithresh.model.groups.matrices import rows_key
from epithresh.model.groups.scope import DECLARING, GroupScope
from epithresh.model.groups.values import Leaf, ValueReader, leaves, pick

_TEXTS = ("labels", "units", "sources")
_DATA_EXPRESSIONS = ("sd", "dispersion", "reporting")


class Expansion:
    def __init__(self, document: Document) -> None:
        self._document, self._scope = document, GroupScope(document)
        self._places = dict(document.places)
        self._flows: list[WrittenFlow] = []
        self._written: dict[tuple[str, str], list[tuple[Selection, Template]]] = {}
        self._texts: dict[str, dict[str, str]] = {heading: {} for heading in _TEXTS}

    def run(self) -> Document:
        scope = self._scope
        self._check_matrices()
        tables = {key: value for key, value in self._document.tables.items() if key not in ("groups", "matrices")}
        tables |= {heading: self._declarations(heading) for heading in DECLARING if scope.table(heading)}
        self._add_totals(tables)
        rewriters: dict[tuple[str, ...], tuple[type, Callable[[Any, Key], Any]]] = {
            ("infected",): (list, self._infected),
            ("flows",): (list, self._expanded_flows),
            **{(key,): (dict, self._by_name) for key in ("equations", "new_infections", "disease_free", *_TEXTS)},
            ("events",): (list, self._events),
            **{("scenarios", name): (dict, self._by_name) for name in scope.table("scenarios")},
            ("fit", "estimate"): (dict, self._by_name),
            ("fit", "data"): (list, lambda entries, key: self._per_output(entries, key, "observable")),
            ("report", "vary"): (dict, self._varied),
            ("report", "sensitivity"): (list, lambda entries, key: self._per_output(entries, key, "output")),
        }
        for path, (kind, rewrite) in rewriters.items():
            # A value of the wrong kind is left for the schema to refuse.
            if isinstance(value := scope.table(*path[:-1]).get(path[-1]), kind):
                new = {path[-1]: rewrite(value, path)}
                tables |= {path[0]: tables[path[0]] | new} if path[:-1] else new
        self._add_ageing(tables)
        grouping = Grouping(
            scope.dimensions.declared,
            scope.shapes,
            tuple(name for name in scope.table("compartments") if name in scope.members),
            scope.members,
            scope.matrices,
            tuple(self._flows),
            self._written,
            self._texts,
            scope,
        )
        warnings = (*self._document.warnings, *scope.dimensions.warnings)
        return replace(self._document, tables=tables, places=self._places, warnings=warnings, grouping=grouping)

    def _place(self, new: Key, old: Key, value: Any = None) -> None:
        self._places[new] = self._document.place(*old)
        inner = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        for step, part in inner:
            self._place((*new, step), (*old, step), part)

    def _check_matrices(self) -> None:
        for name, matrix in self._scope.matrices.items():
            size, key = len(self._scope.dimensions.declared[matrix.dimension].labels), rows_key(self._document, name)
            positions = {text: divmod(i, size) for i, text in enumerate(matrix.entries.values())}
            for text, position in () if matrix.file else positions.items():
                self._scope.check_constant(text, (*key, *position), f"the matrix {name}")

    def _record(self, heading: str, name: str, parts: Iterator[tuple[Selection, Leaf]]) -> None:
        found = [(some, self._scope.template(leaf)) for some, leaf in parts if not isinstance(leaf.value, dict | list)]
        self._written.setdefault((heading, name), []).extend(found)

    def _declarations(self, heading: str) -> dict[str, Any]:
        scope, table = self._scope, {}
        for name in (name for name in scope.table(heading) if name in scope.members):
            self._record(heading, name, leaves(scope.values[name]))
            for member, group in scope.groups(name):
                leaf = scope.replaced.get(member) or pick(scope.values[name], group)
                assert leaf is not None
                table[member] = scope.expanded(leaf, group)
                self._place((heading, member), leaf.key, leaf.value)
        return table

    def _add_totals(self, tables: dict[str, Any]) -> None:
        """Outside expressions, a grouped compartment's own name means its total."""
        scope = self._scope
        for name in scope.table("compartments") if isinstance(tables.get("observables", {}), dict) else ():
            if scope.shapes[name]:
                tables["observables"] = tables.get("observables", {}) | {name: " + ".join(scope.members[name].values())}
                self._place(("observables", name), ("compartments", name))

    def _infected(self, names: list[Any], key: Key) -> list[Any]:
        found: list[Any] = []
        for i, text in enumerate(names):
            node = self._reference(text, (*key, i))
            for name in [member for member, _ in self._scope.groups(node.name, node.labels)] if node else [text]:
                self._place((*key, len(found)), (*key, i))
                found.append(name)
        return found

    def _reference(self, text: object, key: Key) -> Reference | None:
        node = self._scope.reference(text, self._document.place(*key)) if isinstance(text, str) else None
        return node if node and node.name in self._scope.members else None

    def _expanded_flows(self, entries: list[Any], key: Key) -> list[dict[str, Any]]:
        flows: list[dict[str, Any]] = []
        for i, entry in enumerate(entries):
            found, written = FlowExpander(self._scope, i, entry).expand(len(flows))
            for position, flow in zip(written.expanded, found, strict=True):
                self._place((*key, position), (*key, i), flow)
            flows += found
            self._flows.append(written)
        return flows

    def _add_ageing(self, tables: dict[str, Any]) -> None:
        flows, equations = tables.get("flows"), tables.get("equations")
        for step in ageing(self._scope):
            if flows and isinstance(flows, list):
                flow = {"from": step.source, "to": step.target, "rate": step.rate, "infection": False}
                self._place(("flows", len(flows)), step.key, flow)
                flows.append(flow)
            elif isinstance(equations, dict):
                for name, sign in ((step.source, "-"), (step.target, "+")):
                    if name in equations and not isinstance(equations[name], dict | list | bool):
                        equations[name] = f"({equations[name]}) {sign} {step.rate}"

    def _by_name(self, table: dict[str, Any], key: Key) -> dict[str, Any]:
        """A table whose keys are names. A line for fewer groups wins over one for more, wherever it stands."""
        scope, heading = self._scope, str(key[0])
        result: dict[str, Any] = {}
        breadth: dict[str, int] = {}
        for text, value in table.items():
            node, name = self._reference(text, (*key, text)), scope.names.find(text)
            if heading in _TEXTS and name and isinstance(value, str):
                self._texts[heading][name] = value
                if name in scope.matrices:
                    continue
                if scope.headings[name] == "compartments":
                    result[name] = value
            if node is None:
                result[text] = value
                continue
            found = list(self._spread(node, value, (*key, text)))
            for member, leaf, new in found:
                if len(found) <= breadth.setdefault(member, len(found)):
                    result[member], breadth[member] = new, len(found)
                    self._place((*key, member), leaf.key, leaf.value)
        return result

    def _spread(self, node: Reference, given: Any, key: Key) -> Iterator[tuple[str, Leaf, Any]]:
        """Each expanded name that a line is for, with what the user wrote for it and what that becomes."""
        scope, heading, chosen = self._scope, str(key[0]), self._scope.dimensions.select(node.labels)
        free = [each for each in scope.shapes[node.name] if each not in chosen]
        reader = ValueReader(self._document, scope.dimensions, node.name, complete=False)
        value = reader.read(given, key, free)
        if heading in ("equations", "new_infections"):
            self._record(heading, node.name, (({**chosen, **some}, leaf) for some, leaf in leaves(value)))
        for member, group in scope.groups(node.name, node.labels):
            leaf = pick(value, group)
            if leaf and heading in ("scenarios", "fit"):
                leaf = reader.parts_for(leaf, group, free)
            if leaf:
                new = leaf.value if heading in _TEXTS else scope.expanded(leaf, group)
                if heading == "labels" and isinstance(new, str) and free and isinstance(value, Leaf):
                    new = f"{new}, {', '.join(group.values())}"
                yield member, leaf, new

    def _events(self, entries: list[Any], key: Key) -> list[Any]:
        events = []
        for i, entry in enumerate(entries):
            if isinstance(entry, dict) and isinstance(entry.get("set"), dict):
                entry = entry | {"set": self._by_name(entry["set"], (*key, i, "set"))}
                if isinstance(time := entry.get("time"), str) and "[" in time:
                    entry["time"] = self._scope.expanded(Leaf((*key, i, "time"), time), {})
            events.append(entry)
        return events

    def _varied(self, table: dict[str, Any], key: Key) -> dict[str, Any]:
        result = {}
        for text, ends in table.items():
            node = self._reference(text, (*key, text))
            first, *more = [member for member, _ in self._scope.groups(node.name, node.labels)] if node else [text]
            if more:
                remedy = f"Vary one group's value, such as {first}, or a parameter that multiplies them all."
                raise InputError(f"{text} has a value for each group", remedy, self._document.key_place(*key, text))
            result[first] = ends
            self._place((*key, first), (*key, text), ends)
        return result

    def _per_output(self, entries: list[Any], key: Key, field: str) -> list[Any]:
        """Entries that name an output, with one for each group where they stand for several."""
        result: list[Any] = []
        for i, entry in enumerate(entries):
            node = self._reference(entry.get(field), (*key, i, field)) if isinstance(entry, dict) else None
            for parts in self._entry_groups(node, entry, (*key, i), field) if node else [None]:
                self._place((*key, len(result)), (*key, i), entry)
                for name, leaf in (parts or {}).items():
                    self._place((*key, len(result), name), leaf.key, leaf.value)
                result.append(entry if parts is None else {name: leaf.value for name, leaf in parts.items()})
        return result

    def _entry_groups(self, node: Reference, entry: dict[str, Any], key: Key, field: str) -> Iterator[dict[str, Leaf]]:
        scope, shape = self._scope, self._scope.shapes[node.name]
        reader = ValueReader(self._document, scope.dimensions, node.name, complete=False, lists=False)
        values = {name: reader.read(value, (*key, name), shape) for name, value in entry.items()}
        members = list(scope.groups(node.name, node.labels))
        if len(members) > 1 and all(isinstance(value, Leaf) for value in values.values()):
            if scope.headings[node.name] == "compartments" and not node.labels:
                members = [(node.name, {})]
            elif field == "observable":
                raise InputError(
                    f"{entry[field]} has a value for each group, and these data do not say which they are for",
                    f"Name one, such as {members[0][0]}; give the values by label; or add an observable with sum(...).",
                    self._document.place(*key, field),
                )
        for member, group in members:
            parts = {name: leaf for name, value in values.items() if (leaf := pick(value, group))}
            if parts.keys() != values.keys() and any(not isinstance(values[name], Leaf) for name in parts):
                missing = next(name for name in values if name not in parts)
                problem = f"{missing} has no value for {', '.join(group.values())}"
                raise InputError(problem, "List the same groups throughout.", self._document.place(*key, missing))
            for name in parts.keys() & _DATA_EXPRESSIONS:
                parts[name] = Leaf(parts[name].key, scope.expanded(parts[name], group))
            if parts.keys() == values.keys():
                yield parts | {field: Leaf((*key, field), member)}
