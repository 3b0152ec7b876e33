"""Each flow written out for its groups, and the flows of ageing."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from epithresh.errors import InputError, suggest
from epithresh.model.document import Key
from epithresh.model.expressions import tokenize
from epithresh.model.grouping import Reference, Template, WrittenFlow, groups_of
from epithresh.model.groups.algebra import Pairs
from epithresh.model.groups.dimensions import count
from epithresh.model.groups.scope import GroupScope
from epithresh.model.groups.values import Leaf
from epithresh.model.schema import FlowTable, checked

_CHARACTERS_OF_A_FLOW = 100


class GroupFlowTable(FlowTable):
    across: str | None = None


@dataclass(frozen=True)
class Ageing:
    source: str
    target: str
    rate: str
    key: Key


def ageing(scope: GroupScope) -> Iterator[Ageing]:
    """People leave a group at the rate 1/width for the same compartment of the next, so none are made or lost."""
    for name, dimension in scope.dimensions.declared.items():
        for i, width in enumerate(dimension.widths):
            key, (younger, older) = ("groups", name, "widths", i), dimension.labels[i : i + 2]
            value = scope.check_constant(width, key, f"the width of {younger}")
            if value.is_number and value <= 0:
                problem = f"the width of {younger} cannot be {float(value):g}"
                raise InputError(problem, "Give the time spent in the group, above 0.", scope.document.place(*key))
            for compartment in dimension.ageing:
                pairs = zip(scope.groups(compartment, (younger,)), scope.groups(compartment, (older,)), strict=True)
                yield from (Ageing(source, target, f"{source}/({width})", key) for (source, _), (target, _) in pairs)


class FlowExpander:
    """Names in the rate mean the group that the flow leaves, or where it leaves none, the one that it enters."""

    def __init__(self, scope: GroupScope, index: int, entry: object) -> None:
        self._scope, self._key = scope, ("flows", index)
        self._table = table = checked(GroupFlowTable, entry, scope.document, *self._key)
        self._source, self._target = self._end("from", table.source), self._end("to", table.to)
        self._rate = Leaf((*self._key, "rate"), table.rate)
        self._leaves, self._enters = (
            scope.dimensions.within(scope.shapes[end.name], end.labels) if end else {}
            for end in (self._source, self._target)
        )
        self._check_across()

    def _refuse(self, problem: str, remedy: str, *key: str) -> InputError:
        return InputError(problem, remedy, self._scope.document.place(*self._key, *key))

    def _end(self, key: str, text: str | None) -> Reference | None:
        if text is None:
            return None
        found = self._scope.reference(text, self._scope.document.place(*self._key, key))
        if found is None or self._scope.headings[found.name] != "compartments":
            remedy = suggest(text, self._scope.table("compartments"), "Add it to [compartments].")
            raise self._refuse(f'unknown compartment "{text}"', remedy, key)
        return found

    def _check_across(self) -> None:
        across, declared = self._table.across, self._scope.dimensions.declared
        if across is not None and across not in declared:
            raise self._refuse(f'unknown dimension "{across}"', suggest(across, declared), "across")
        if across is not None and not (across in self._leaves and across in self._enters):
            remedy = f'Give "from" and "to", both compartments that are divided by {across}.'
            raise self._refuse(f"this flow cannot move people across {across}", remedy, "across")

    def _routes(self) -> Iterator[tuple[dict[str, str], dict[str, str]]]:
        """The group at hand and the group entered, for each flow."""
        across = self._table.across
        named = self._scope.dimensions.select(self._target.labels if self._target else ())
        free = {}
        for name, labels in self._enters.items():
            if name not in self._leaves or name == across or len(named.get(name, ())) == 1:
                free[name] = labels
            elif name in named and labels != self._leaves[name]:
                remedy = f'Limit a flow in "from". In "to" name one group, or add across = "{name}" for every pair.'
                raise self._refuse('"from" and "to" name different groups', remedy, "to")
        self._scope.spend(0, self._key, in_all=count(self._leaves) * count(free) * _CHARACTERS_OF_A_FLOW)
        for left in groups_of(self._leaves):
            for entered in groups_of(free):
                yield entered | left, left | entered

    def _name(self, end: Reference | None, group: dict[str, str]) -> str | None:
        if end is None:
            return None
        return self._scope.members[end.name][tuple(group[each] for each in self._scope.shapes[end.name])]

    def _is_zero(self, template: Template, pairs: Pairs) -> bool:
        """Whether the rate is a plain product with a matrix entry of 0, as most are between distant places."""
        algebra = self._scope.algebra
        if any(t.kind == "sign" and t.text != "*" for n in template if isinstance(n, str) for t in tokenize(n)):
            return False
        factors = (node for node in template if isinstance(node, Reference) and node.name in algebra.matrices)
        return any(algebra.entry(node, pairs) in ("0", "0.0") for node in factors)

    def expand(self, first: int) -> tuple[list[dict[str, Any]], WrittenFlow]:
        """The ordinary flows, which will stand from the position ``first`` on, and the flow as it was written."""
        table, template, flows = self._table, self._scope.template(self._rate), []
        routes = [(self._name(self._source, a), self._name(self._target, b), a, b) for a, b in self._routes()]
        moving = [route for route in routes if route[0] != route[1]]
        if not moving and self._source:
            remedy = 'Change "to". To move people between groups, name two, or add across = "..." with the dimension.'
            raise self._refuse(f"this flow runs from {table.source} to itself", remedy)
        for source, target, here, there in moving or routes:
            pairs = {table.across: (here[table.across], there[table.across])} if table.across else {}
            rate = self._scope.expanded(self._rate, here, pairs)
            if not (pairs and self._is_zero(template, pairs)):
                flow = {"from": source, "to": target, "rate": rate, "infection": table.infection}
                flows.append({key: value for key, value in flow.items() if value is not None})
        return flows, WrittenFlow(self._source, self._target, template, table.across, range(first, first + len(flows)))
