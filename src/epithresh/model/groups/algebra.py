"""What an expression that was written once means: the dimensions it varies over, and its text for one group.

A grouped name means the group at hand. A sum makes each group in turn the one at hand. A matrix takes its row from
outside the sum and its column from within it, so ``sum(C*I)`` for the group i is the sum over j of C[i, j] I[j].
"""

from collections.abc import Mapping
from dataclasses import dataclass

from epithresh.model.expressions import ExpressionError
from epithresh.model.grouping import Dimension, Group, Matrix, Reference, Sum, Template, groups_of, selected
from epithresh.model.groups.dimensions import count, suffix
from epithresh.model.groups.templates import references

Pairs = Mapping[str, tuple[str, str]]
"""The row and column at hand in the matrices of each dimension."""


def fault(node: Reference | Sum, problem: str, remedy: str) -> ExpressionError:
    return ExpressionError(problem, remedy, *node.span)


def member_name(name: str, labels: tuple[str, ...]) -> str:
    return "_".join([name, *map(suffix, labels)])


@dataclass(frozen=True)
class Algebra:
    dimensions: Mapping[str, Dimension]
    shapes: Mapping[str, tuple[str, ...]]
    matrices: Mapping[str, Matrix]

    def needs(self, template: Template) -> tuple[dict[str, Reference | Sum], dict[str, Reference]]:
        """The dimensions in which the expression needs a group, and those in which it needs a row and a column.

        Each comes with the part that needs it.
        """
        groups: dict[str, Reference | Sum] = {}
        pairs: dict[str, Reference] = {}
        for node in template:
            if isinstance(node, Sum):
                inner, inner_pairs = self.needs(node.body)
                over = self._over(node, {*inner, *inner_pairs})
                groups |= {name: part for name, part in inner.items() if name not in over}
                groups |= {name: part for name, part in inner_pairs.items() if name in over}
                pairs |= {name: part for name, part in inner_pairs.items() if name not in over}
            elif isinstance(node, Reference) and node.name in self.matrices:
                pairs |= {} if node.labels else {self.matrices[node.name].dimension: node}
            elif isinstance(node, Reference):
                pinned = selected(self.dimensions, node.labels)
                groups |= {name: node for name in self.shapes.get(node.name, ()) if name not in pinned}
        return groups, pairs

    def over(self, total: Sum) -> dict[str, tuple[str, ...]]:
        """The groups that a sum runs over."""
        groups, pairs = self.needs(total.body)
        return self._over(total, {*groups, *pairs})

    def _over(self, total: Sum, varying: set[str]) -> dict[str, tuple[str, ...]]:
        chosen = selected(self.dimensions, total.labels)
        names = {*(total.dimensions or varying), *chosen}
        return {name: chosen.get(name, each.labels) for name, each in self.dimensions.items() if name in names}

    def settled(self, template: Template) -> Template:
        """The template checked, once the shapes are known. A sum of what is alike in all groups gets its dimension."""
        nodes: list[str | Reference | Sum] = []
        for node in template:
            if isinstance(node, Sum):
                node = self._settled_sum(Sum(self.settled(node.body), node.dimensions, node.labels, node.span))
            elif isinstance(node, Reference):
                self._check(node)
            nodes.append(node)
        return tuple(nodes)

    def _settled_sum(self, total: Sum) -> Sum:
        over = self.over(total)
        pinned = [node for node in total.body if isinstance(node, Reference) and node.labels]
        for node in pinned:
            if node.name not in self.matrices and over.keys() & selected(self.dimensions, node.labels).keys():
                remedy = f"To add up only some groups, list them last, as in sum(..., {node.labels[0]})."
                remedy += f" For that one group's value in every term, write {member_name(node.name, node.labels)}."
                raise fault(node, f"{node.name} is fixed to one group, within a sum over all of them", remedy)
        if over or any(node.labels for node in references(total.body)):
            return total
        if len(self.dimensions) > 1:
            remedy = f"Name the dimensions to add over, as in sum(..., {', '.join(self.dimensions)})."
            raise fault(total, "nothing in this sum differs by group", remedy)
        return Sum(total.body, tuple(self.dimensions), (), total.span)

    def _check(self, node: Reference) -> None:
        chosen = selected(self.dimensions, node.labels)
        if node.name in self.matrices:
            if node.labels and (len(node.labels) != 2 or list(chosen) != [self.matrices[node.name].dimension]):
                remedy = f"Write {node.name}[row, column] with two of its groups, or {node.name} alone within a sum."
                raise fault(node, f"an entry of the matrix {node.name} needs a row and a column", remedy)
        elif node.transposed:
            raise fault(node, f"{node.name} is not a matrix", "Use a name from [matrices].")
        elif any(len(labels) > 1 for labels in chosen.values()):
            remedy = f"To add them up, write sum({node.name}, {', '.join(node.labels)})."
            raise fault(node, f"this names several groups of {node.name}", remedy)

    def length(self, template: Template) -> int:
        """About how many characters the expression has for one group, without writing it out."""
        total = 0
        for node in template:
            if isinstance(node, Sum):
                total += count(self.over(node)) * (self.length(node.body) + 3)
            elif isinstance(node, Reference):
                total += len(node.name) + 3 * len(self.shapes.get(node.name, ()))
            else:
                total += len(node)
        return total

    def entry(self, node: Reference, pairs: Pairs) -> str:
        matrix = self.matrices[node.name]
        row, column = node.labels or pairs[matrix.dimension]
        return matrix.entries[(column, row) if node.transposed else (row, column)]

    def text(self, template: Template, group: Group, pairs: Pairs) -> str:
        """The expression for one group, in the ordinary grammar."""
        parts = []
        for node in template:
            if isinstance(node, str):
                parts.append(node)
            elif isinstance(node, Sum):
                terms = (
                    self.text(node.body, {**group, **each}, {**pairs, **{n: (group.get(n, ""), each[n]) for n in each}})
                    for each in groups_of(self.over(node))
                )
                parts.append(f"({' + '.join(terms)})")
            elif node.name in self.matrices:
                parts.append(f"({self.entry(node, pairs)})")
            else:
                here = {**group, **{name: some[0] for name, some in selected(self.dimensions, node.labels).items()}}
                name = member_name(node.name, tuple(here[each] for each in self.shapes.get(node.name, ())))
                parts.append(f"{name} " if node.labels else name)
        return "".join(parts)
