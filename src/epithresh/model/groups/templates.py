"""Finding the names, square brackets and sums in an expression. The rest is left to the ordinary grammar."""

from collections.abc import Iterator

from epithresh.errors import suggest
from epithresh.model import limits
from epithresh.model.expressions import Token, tokenize
from epithresh.model.grouping import Reference, Sum, Template
from epithresh.model.groups.dimensions import Dimensions
from epithresh.model.names import Names


def references(template: Template) -> Iterator[Reference]:
    for node in template:
        if isinstance(node, Sum):
            yield from references(node.body)
        elif isinstance(node, Reference):
            yield node


def read_template(text: str, names: Names, dimensions: Dimensions) -> Template:
    """Names come in their declared spelling. Raises ExpressionError."""
    return _Reader(text, names, dimensions).nodes(0)


class _Reader:
    def __init__(self, text: str, names: Names, dimensions: Dimensions) -> None:
        self._text, self._names, self._dimensions = text, names, dimensions
        self._tokens = tokenize(text)[::-1]
        self._end = 0

    def _take(self) -> Token:
        token = self._tokens.pop() if len(self._tokens) > 1 else self._tokens[0]
        self._end = token.offset + len(token.text)
        return token

    def nodes(self, depth: int) -> Template:
        """Up to the end, or within a sum up to its own comma or closing bracket."""
        found: list[str | Reference | Sum] = []
        start, level = self._end, 0
        while (token := self._tokens[-1]).kind != "end" and not (depth and not level and token.text in (",", ")")):
            self._take()
            level += (token.text == "(") - (token.text == ")")
            if token.kind == "name" and (node := self._named(token, depth)):
                found += [self._text[start : token.offset], node]
                start = self._end
        return tuple(node for node in (*found, self._text[start : token.offset]) if node)

    def _named(self, token: Token, depth: int) -> Reference | Sum | None:
        following = self._tokens[-1].text
        if following == "(":
            if token.text == "transpose":
                return self._transposed(token)
            return self._sum(token, depth + 1) if token.text == "sum" else None
        labels = self._labels(self._listed(self._take(), "]")) if following == "[" else ()
        return Reference(self._names.find(token.text) or token.text, labels, (token.offset, self._end - token.offset))

    def _listed(self, opening: Token, closing: str) -> list[Token]:
        """The items up to a closing bracket, each as one token, since a label such as 0-4 holds several."""
        items: list[Token] = []
        while True:
            start = self._tokens[-1].offset
            while (token := self._take()).text not in (",", closing):
                if token.kind == "end":
                    raise opening.error("a bracket is not closed", f'Add the missing "{closing}".')
            items.append(Token("label", self._text[start : token.offset].rstrip(), start))
            if token.text == closing:
                return items

    def _labels(self, items: list[Token], *also: str) -> tuple[str, ...]:
        labels = []
        for item in items:
            label = self._dimensions.find(item.text)
            if item.text in self._dimensions.declared:
                remedy = "Leave it out: a name alone means the group at hand, and within sum(...) each group in turn."
                raise item.error(f'"{item.text}" is a dimension, and a group is needed', remedy)
            if label is None:
                remedy = suggest(item.text, [*self._dimensions.dimension_of, *also])
                if item.text in ("i", "j"):
                    remedy = "Leave out the indices: sum(contacts*I/N) is the sum over j of contacts[i, j]*I[j]/N[j]."
                raise item.error(f'unknown group "{item.text}"', remedy)
            labels.append(label)
        return tuple(labels)

    def _transposed(self, token: Token) -> Reference:
        _, name, closing = self._take(), self._take(), self._take()
        if name.kind != "name" or closing.text != ")":
            raise token.error("transpose takes the name of one matrix", "Write it as transpose(contacts).")
        return Reference(self._names.find(name.text) or name.text, (), (name.offset, len(name.text)), transposed=True)

    def _sum(self, token: Token, depth: int) -> Sum:
        if depth > limits.EXPRESSION_DEPTH:
            raise token.error(f"sums are nested more than {limits.EXPRESSION_DEPTH} deep", "Use less nesting.")
        opening, body, after = self._take(), self.nodes(depth), self._take()
        parts = [node for node in body if not (isinstance(node, str) and node.isspace())]
        if after.kind == "end":
            raise opening.error("a bracket is not closed", 'Add the missing ")".')
        if not parts:
            raise token.error("this sum is empty", "Write it as sum(I).")
        items = self._listed(opening, ")") if after.text == "," else []
        declared = self._dimensions.declared
        labels = self._labels([item for item in items if item.text not in declared], *declared)
        if len(parts) == 1 and isinstance(only := parts[0], Reference) and not labels:
            # With nothing else in the sum, sum(I[child, teen]) can only mean sum(I, child, teen).
            body, labels = (Reference(only.name, (), only.span, only.transposed),), only.labels
        over = tuple(item.text for item in items if item.text in declared)
        return Sum(body, over, labels, (token.offset, len(token.text)))
