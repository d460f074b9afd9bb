"""Quadratic programs as plain data, so that a model is written once for every solver."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Callable, Union

ROUNDING = 1e-9
Monomial = tuple[int, ...]  # no, one or two variables


class Expression:
    """A polynomial of degree two at most."""

    __slots__ = ("terms",)
    __array_ufunc__ = None  # makes NumPy's scalars leave the arithmetic to us

    def __init__(self, terms: dict[Monomial, float]) -> None:
        self.terms = terms

    def __add__(self, other: Operand) -> Expression:
        return total((self, other))

    def __mul__(self, other: Operand) -> Expression:
        terms: dict[Monomial, float] = {}
        for right, factor in expression(other).terms.items():
            for left, coefficient in self.terms.items():
                monomial = tuple(sorted(left + right))
                terms[monomial] = terms.get(monomial, 0.0) + coefficient * factor
        return Expression({monomial: coefficient for monomial, coefficient in terms.items() if coefficient})

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Operand) -> Expression:
        return self + -other

    def __rsub__(self, other: Operand) -> Expression:
        return -self + other

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    @property
    def is_constant(self) -> bool:
        return not any(self.terms)

    def value(self, values: Sequence[float]) -> float:
        return sum(factor * math.prod(values[one] for one in monomial) for monomial, factor in self.terms.items())


Operand = Union[Expression, float]


def expression(operand: Operand) -> Expression:
    return operand if isinstance(operand, Expression) else Expression({(): float(operand)} if operand else {})


def total(operands: Iterable[Operand]) -> Expression:
    terms: dict[Monomial, float] = {}
    for operand in operands:
        for monomial, coefficient in expression(operand).terms.items():
            summed = terms.get(monomial, 0.0) + coefficient
            # What is left of two terms that cancel is rounding, and would only upset a solver's scaling.
            terms[monomial] = summed if abs(summed) > 1e-14 * abs(coefficient) else 0.0
    return Expression({monomial: coefficient for monomial, coefficient in terms.items() if coefficient})


@dataclass(frozen=True)
class Variable:
    name: str
    lower: float
    upper: float
    binary: bool


@dataclass(frozen=True)
class Constraint:
    """body ≤ side, or body = side."""

    name: str
    body: dict[Monomial, float]
    side: float
    is_equation: bool


class Program:
    """Maximise a linear `objective`. `poll` is called while it is being written, and may raise to stop that."""

    def __init__(self, poll: Callable[[], None] = lambda: None) -> None:
        self.variables: list[Variable] = []
        self.constraints: list[Constraint] = []
        self.objective = expression(0.0)
        self._poll = poll

    def variable(self, name: str, lower: float, upper: float, *, binary: bool = False) -> Expression:
        """A new variable, or a constant where the bounds leave no choice."""
        if lower >= upper:
            self.at_most(f"{name}_range", lower, upper)
            return expression(lower)
        self.variables.append(Variable(name, float(lower), float(upper), binary))
        return Expression({(len(self.variables) - 1,): 1.0})

    def at_most(self, name: str, left: Operand, right: Operand) -> None:
        self._require(name, expression(left) - right, False)

    def equal(self, name: str, left: Operand, right: Operand) -> None:
        self._require(name, expression(left) - right, True)

    def between(self, name: str, lower: Operand, middle: Operand, upper: Operand) -> None:
        self.at_most(f"{name}_min", lower, middle)
        self.at_most(f"{name}_max", middle, upper)

    def span(self, linear: Expression) -> tuple[float, float]:
        """The least and the most that a linear expression can be within the variables' bounds."""
        lower = upper = linear.constant
        for monomial, coefficient in linear.terms.items():
            if monomial:
                variable = self.variables[monomial[0]]
                ends = coefficient * variable.lower, coefficient * variable.upper
                lower, upper = lower + min(ends), upper + max(ends)
        return lower, upper

    def product(self, name: str, choice: Expression, factor: Expression, known: Expression | None = None) -> Expression:
        """A 0-1 `choice` times a bounded `factor`, as a linear term: the paper's (6). `known` saves a variable."""
        if choice.is_constant or factor.is_constant:
            if known is not None:
                self.equal(name, known, choice * factor)
            return choice * factor
        lower, upper = self.span(factor)
        product = self.variable(name, min(lower, 0.0), max(upper, 0.0)) if known is None else known
        self.between(f"{name}_off", lower * choice, product, upper * choice)
        self.between(f"{name}_on", factor - upper * (1 - choice), product, factor - lower * (1 - choice))
        return product

    def _require(self, name: str, difference: Expression, is_equation: bool) -> None:
        self._poll()
        excess = abs(difference.constant) if is_equation else difference.constant
        if difference.is_constant and excess <= ROUNDING:
            return
        body = {monomial: coefficient for monomial, coefficient in difference.terms.items() if monomial}
        self.constraints.append(Constraint(name, body, -difference.constant, is_equation))

    @property
    def contradicts_itself(self) -> bool:
        """A constraint fails on the data alone, such as a source held outside its own voltage limits."""
        return any(not constraint.body for constraint in self.constraints)
