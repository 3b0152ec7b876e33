"""Putting expression text together, in the author's order and with no more brackets than it needs."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum


class Binding(IntEnum):
    """How tightly a formula holds together. A leading minus sign binds like a sum."""

    CONDITION = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


@dataclass(frozen=True)
class Formula:
    text: str
    binding: Binding = Binding.ATOM
    factors: tuple["Formula", ...] = ()
    """The factors of a product, kept so that a compartment's size can be cancelled."""

    def within(self, binding: Binding = Binding.SUM) -> str:
        """The text as a number that binds at least this tightly. SBML counts a true condition as 1."""
        if self.binding == Binding.CONDITION:
            return f"if({self.text}, 1, 0)"
        return self.text if self.binding >= binding else f"({self.text})"

    @property
    def condition(self) -> str:
        """The text as a condition. SBML counts any number but 0 as true."""
        return self.text if self.binding == Binding.CONDITION else f"{self.text} != 0"


ZERO, ONE = Formula("0"), Formula("1")
TRUE, FALSE = Formula("1 > 0", Binding.CONDITION), Formula("1 < 0", Binding.CONDITION)


def number(value: float) -> Formula:
    return Formula(repr(float(value) + 0.0).removesuffix(".0"), Binding.SUM if value < 0 else Binding.ATOM)


def negated(value: Formula) -> Formula:
    return Formula(f"-{value.within(Binding.PRODUCT)}", Binding.SUM)


def total(terms: Iterable[Formula]) -> Formula:
    kept = [term for term in terms if term != ZERO]
    texts = [term.within() for term in kept]
    if len(kept) < 2:
        return ZERO if not kept else kept[0] if kept[0].binding else Formula(texts[0])
    rest = (f" - {text[1:]}" if text.startswith("-") else f" + {text}" for text in texts[1:])
    return Formula(texts[0] + "".join(rest), Binding.SUM)


def product(factors: Iterable[Formula]) -> Formula:
    kept = tuple(part for factor in factors for part in factor.factors or (factor,) if part != ONE)
    if len(kept) < 2:
        return total(kept) if kept else ONE
    return Formula("*".join(factor.within(Binding.PRODUCT) for factor in kept), Binding.PRODUCT, kept)


def quotient(top: Formula, bottom: Formula) -> Formula:
    if bottom == ONE:
        return total([top])
    return Formula(f"{top.within(Binding.PRODUCT)}/{bottom.within(Binding.POWER)}", Binding.PRODUCT)


def per_size(amount: Formula, size: Formula) -> Formula:
    """A quotient in which the size cancels, as it does in a kinetic law written as size times rate."""
    factors = list(amount.factors)
    if size not in factors:
        return quotient(amount, size)
    factors.remove(size)
    return product(factors)


def power(base: Formula, exponent: Formula) -> Formula:
    return Formula(f"{base.within(Binding.ATOM)}^{exponent.within(Binding.ATOM)}", Binding.POWER)


def call(name: str, *arguments: Formula) -> Formula:
    return Formula(f"{name}({', '.join(argument.within() for argument in arguments)})")


def compared(left: Formula, sign: str, right: Formula) -> Formula:
    return Formula(f"{left.within()} {sign} {right.within()}", Binding.CONDITION)


def logic(name: str, conditions: Iterable[Formula]) -> Formula:
    """``and`` or ``or`` of any number of conditions, or ``not`` of one."""
    texts = [condition.condition for condition in conditions]
    if not texts:
        return TRUE if name == "and" else FALSE
    alone = len(texts) == 1 and name != "not"
    return Formula(texts[0] if alone else f"{name}({', '.join(texts)})", Binding.CONDITION)


def choice(condition: Formula, then: Formula, otherwise: Formula) -> Formula:
    return Formula(f"if({condition.condition}, {then.within()}, {otherwise.within()})")
