"""Arithmetic typed on the command line. It is parsed and walked, never executed."""

import ast
import functools
import math
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

_LONGEST = 2000  # characters
_DEEPEST = 100

Value: TypeAlias = Any  # a number or an array, as NumPy's functions take and give them
Function: TypeAlias = Callable[..., Value]

CONSTANTS = {"pi": math.pi, "e": math.e}
_WAVES = "sin cos tan asin acos atan arcsin arccos arctan sinh cosh tanh asinh acosh atanh"
_OTHERS = "exp expm1 log log2 log10 log1p sqrt abs sign floor ceil"
FUNCTIONS: dict[str, tuple[Function, int]] = {
    **{name: (getattr(np, name), 1) for name in f"{_WAVES} {_OTHERS}".split()},
    **{name: (getattr(np, name), 2) for name in ("atan2", "hypot", "minimum", "maximum")},
    "ln": (np.log, 1),
    "sech": (lambda x: 1 / np.cosh(x), 1),
    "erf": (special.erf, 1),
    "erfc": (special.erfc, 1),
    "heaviside": (lambda x: np.heaviside(x, 0.5), 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "mod": (np.mod, 2),
    "pow": (np.power, 2),
    "where": (np.where, 3),
}


def _power(base: Value, exponent: Value) -> Value:
    # pow() is many times slower than these products.
    if np.ndim(exponent) == 0 and exponent in (2, 3, 4):
        square = base * base
        return square if exponent == 2 else square * (base if exponent == 3 else square)
    return np.power(base, exponent)


_OPERATORS: dict[type, Function] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: _power,
    ast.USub: lambda value: -1.0 * value,
    ast.UAdd: lambda value: value,
    ast.Not: lambda value: 1.0 * (value == 0),
    ast.Invert: lambda value: 1.0 * (value == 0),
}
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_CONNECTIVES = {ast.And: np.logical_and, ast.Or: np.logical_or}
# As operators of their own, ^ would bind more loosely than + does, and & more tightly than < does.
_SPELLINGS = {
    r"\^": "**",
    "−": "-",
    "[×·]": "*",
    "≤": "<=",
    "≥": ">=",
    "π": "pi",
    "&&?": " and ",
    r"\|\|?": " or ",
    "~=": "!=",
    r"\b(np|numpy|math)\.(?=[^\W\d])": "",
}

Values = dict[str, Value]


class Formula:
    def __init__(self, text: str | ast.expr, variables: Sequence[str] = ()) -> None:
        self._variables = variables
        self.uses: set[str] = set()
        self._tree = _parse(text) if isinstance(text, str) else text
        self._evaluate = self._compile(self._tree, 0)

    def __call__(self, **values: Value) -> Value:
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def __str__(self) -> str:
        return ast.unparse(self._tree)

    def separate(self, variable: str) -> "tuple[Formula, Formula] | None":
        """A formula in `variable` alone and one in the rest, if this is their product."""
        parts: list[ast.expr] = [ast.Constant(1), ast.Constant(1)]
        pending: list[tuple[ast.expr, bool]] = [(self._tree, False)]
        while pending:
            node, divides = pending.pop()
            uses = Formula(node, self._variables).uses
            if variable not in uses or uses == {variable}:
                side = int(variable not in uses)
                parts[side] = ast.BinOp(parts[side], ast.Div() if divides else ast.Mult(), node)
            elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
                pending += [(node.left, divides), (node.right, divides != isinstance(node.op, ast.Div))]
            else:
                return None
        return Formula(parts[0], self._variables), Formula(parts[1], self._variables)

    def factors(self) -> "Iterator[Formula]":
        """The parts from which sums, products and choices build this formula; those in one variable are kept whole."""
        match self._tree:
            case _ if len(self.uses) <= 1:
                yield self
                return
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult()) | ast.UnaryOp() | ast.BoolOp():
                parts = self._parts()
            case ast.BinOp(op=ast.Div()) if "t" not in self._parts()[1].uses:
                parts = self._parts()
            case ast.BinOp(op=ast.Div(), left=left, right=right):
                yield from Formula(left, self._variables).factors()
                yield Formula(ast.BinOp(ast.Constant(1), ast.Div(), right), self._variables)
                return
            case ast.Call(func=ast.Name(id="where")):
                parts = self._parts()
            case _:
                yield self
                return
        for part in parts:
            yield from part.factors()

    def parts_without(self, variables: set[str]) -> "Iterator[Formula]":
        """The largest parts that are not constant and use none of `variables`."""
        if self.uses & variables:
            for part in self._parts():
                yield from part.parts_without(variables)
        elif self.uses:
            yield self

    def _parts(self) -> "list[Formula]":
        nodes = [] if isinstance(self._tree, ast.Name) else self._meaning(self._tree)[1]
        return [Formula(node, self._variables) for node in nodes]

    def _compile(self, node: ast.expr, depth: int) -> Callable[[Values], Value]:
        if depth > _DEEPEST:
            raise ValueError(f"the formula is nested more than {_DEEPEST} deep")
        if isinstance(node, ast.Name) and node.id in self._variables:
            self.uses.add(name := node.id)
            return lambda values: values[name]
        function, arguments = self._meaning(node)
        parts = [self._compile(argument, depth + 1) for argument in arguments]
        if any(isinstance(inner, ast.Name) and inner.id in self._variables for inner in ast.walk(node)):
            return lambda values: function(*(part(values) for part in parts))
        # Constants are floats, and are worked out now, so that an absurd one fails at once.
        with np.errstate(all="ignore"):
            constant = np.float64(function(*(part({}) for part in parts)))
        if not np.isfinite(constant):
            raise ValueError(f"{ast.unparse(node)[:40]} is not a finite number")
        return lambda values: constant

    def _meaning(self, node: ast.expr) -> tuple[Function, list[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return lambda: float(value) if abs(value) <= sys.float_info.max else math.inf, []
            case ast.Name(id=name) if name.lower() in CONSTANTS:
                return lambda: CONSTANTS[name.lower()], []
            case ast.Name(id=name):
                raise ValueError(f"unknown name {name!r}; use {', '.join([*self._variables, *CONSTANTS])}")
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [node.left, node.right]
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [node.operand]
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                tests = [_COMPARISONS[type(op)] for op in ops]
                return (
                    lambda *sides: math.prod((test(*sides[i : i + 2]) for i, test in enumerate(tests)), start=1.0),
                    [node.left, *node.comparators],
                )
            case ast.BoolOp(op=op, values=operands):
                if any(isinstance(operand, ast.BinOp) for operand in operands):
                    raise ValueError(
                        "& and | join conditions; to use the result in arithmetic, write it like 2*(a & b)"
                    )
                return lambda *sides: 1.0 * functools.reduce(_CONNECTIVES[type(op)], sides), operands
            case ast.Call(func=ast.Name(id=name), args=[_, _], keywords=[]) if name.lower() == "heaviside":
                return np.heaviside, node.args
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name.lower() not in FUNCTIONS:
                    raise ValueError(f"unknown function {name!r}; use one of: {', '.join(FUNCTIONS)}")
                function, count = FUNCTIONS[name.lower()]
                if len(node.args) != count:
                    raise ValueError(f"{name} takes {count} argument(s), got {len(node.args)}")
                return function, node.args
        raise ValueError(
            "a formula may hold only numbers, names, + - * / ^, comparisons, & | ~, and calls such as sin(x)"
        )


def _parse(text: str) -> ast.expr:
    if len(text) > _LONGEST:
        raise ValueError(f"the formula is longer than {_LONGEST} characters")
    if "#" in text:
        raise ValueError("a formula cannot hold '#'")
    if not text.strip():
        raise ValueError("the formula is empty")
    for spelling, usual in _SPELLINGS.items():
        text = re.sub(spelling, usual, text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "it is nested too deeply")
        raise ValueError(f"cannot read the formula ({cause}); write it like 2*x^2 + sin(pi*x)") from None
