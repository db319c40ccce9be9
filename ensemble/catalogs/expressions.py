"""The small arithmetic language of weights and cuts. Python's parser builds the tree; nothing is ever executed."""

import ast
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ensemble.catalogs import operations
from ensemble.catalogs.operations import ARITHMETIC, COMPARISONS, FUNCTIONS, TESTS
from ensemble.errors import InputError

MAX_LENGTH = 4000
MAX_DEPTH = 100

_WORD = re.compile(r"`(?P<quoted>[^`]+)`|(?P<number>(?:[0-9]|\.[0-9])[\w.]*)|(?P<name>[^\W0-9]\w*)(?P<call>\s*\()?")
_KEYWORDS = {"and": "and", "or": "or", "not": "not", "true": "1", "false": "0"}


class Column(NamedTuple):
    """A column as an expression names it; `pos[0]` has a component."""

    name: str
    component: int | None = None

    def __str__(self) -> str:
        return self.name if self.component is None else f"{self.name}[{self.component}]"


Lookup = Callable[[Column], Any]


@dataclass(frozen=True)
class Expression:
    """A checked tree, the columns that it reads, and those among them that it tests with isfinite or isnan."""

    text: str
    tree: ast.expr
    columns: tuple[Column, ...]
    guarded: frozenset[Column]
    column: Column | None  # if the expression is nothing more

    def evaluate(self, lookup: Lookup, careful: bool = True) -> Any:
        """An array, or one number. A comparison with NaN is NaN if `careful`, and otherwise false, as in NumPy."""
        if self.column:
            return lookup(self.column)
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, lookup, careful)


def quote(name: str) -> str:
    """The expression that stands for a column of any name."""
    return name if re.fullmatch(r"[^\W0-9]\w*", name) and name.lower() not in _KEYWORDS else f"`{name}`"


@lru_cache(maxsize=256)
def parse(text: str, key: str = "expression") -> Expression:
    """Check an expression. `key` names it in errors."""
    try:
        tree = _tree(text)
        columns = _check(tree, 0)
    except InputError as error:
        shown = text if len(text) <= 120 else f"{text[:100]}..."
        raise InputError(f"{key} = {shown!r}: {error}") from None
    tests = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and _function(node) in TESTS]
    guarded = frozenset(column for node in tests for column in _check(node, 0))
    return Expression(text, tree, tuple(dict.fromkeys(columns)), guarded, _column(tree))


def _tree(text: str) -> ast.expr:
    """Names are set aside while Python parses, so that `lambda` and `RA (deg)` in backticks can be columns."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than the limit of {MAX_LENGTH} characters.")
    names: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        name, call = match["quoted"] or match["name"], match["call"] or ""
        if match["number"]:
            return re.sub(r"^([0-9.]+)[dD]", r"\1e", match["number"])
        if match["name"] and name.lower() in _KEYWORDS:
            return f" {_KEYWORDS[name.lower()]} {call}"
        names.append(name)
        return f" _{len(names) - 1} {call}"

    source = " ".join(_WORD.sub(set_aside, text.replace("\u2212", "-")).split())
    if stray := re.search(r"[^\w .,()\[\]<>=!+\-*/%&|~]", source):
        hint = {"^": " Write a power as **.", '"': " Text cannot be compared.", "'": " Text cannot be compared."}
        raise InputError(f"the character {stray[0]!r} is not allowed.{hint.get(stray[0], '')}")
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        if not isinstance(error, SyntaxError) or "too many nested" in str(error):
            raise InputError(f"it nests deeper than the limit of {MAX_DEPTH} levels.") from None
        raise InputError(
            "cannot read it. Check the brackets, compare with ==, join conditions with and/or, "
            "and put a column's name in `backticks` if it holds blanks or signs."
        ) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            if not re.fullmatch(r"_[0-9]+", node.id):
                raise InputError(f"cannot read {node.id!r}.")
            node.id = names[int(node.id[1:])]
    return tree


def _column(node: ast.expr) -> Column | None:
    match node:
        case ast.Name(name):
            return Column(name)
        case ast.Subscript(ast.Name(name), ast.Constant(int(component))):
            return Column(name, component)
    return None


def _function(node: ast.Call) -> str:
    return node.func.id.lower() if isinstance(node.func, ast.Name) else ""


def _is_bitwise(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not() | ast.Invert()):
            return True
        case ast.BinOp(left):
            return _is_bitwise(node) and _is_condition(left)
    return isinstance(node, ast.Call) and _function(node) in TESTS


def _check(node: ast.expr, depth: int) -> list[Column]:
    """The columns under a node. Whatever is not in the language is refused."""
    if depth > MAX_DEPTH:
        raise InputError(f"it nests deeper than the limit of {MAX_DEPTH} levels.")
    if column := _column(node):
        return [column]
    columns = [column for child in _children(node) for column in _check(child, depth + 1)]
    # & binds tighter than >, so that `A > 0 & B > 0` would silently mean `A > (0 & B) > 0`.
    chained = isinstance(node, ast.Compare) and any(map(_is_bitwise, node.comparators))
    mixed = isinstance(node, ast.BinOp) and _is_bitwise(node) and _is_condition(node.left) != _is_condition(node.right)
    if chained or mixed:
        raise InputError("join conditions with and/or, and write a test of bits as (FLAGS & 4) > 0.")
    return columns


def _children(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.Constant(int(value) | float(value)):
            if abs(value) > 1e308:
                raise InputError("a number in it is too large.")
            return []
        case ast.BinOp(left, op, right) if type(op) in ARITHMETIC:
            return [left, right]
        case ast.UnaryOp(op, operand) if not isinstance(op, ast.Invert) or _is_condition(operand):
            return [operand]
        case ast.BoolOp(_, values):
            return values
        case ast.Compare(left, ops, others) if all(type(op) in COMPARISONS for op in ops):
            return [left, *others]
        case ast.Call(ast.Name(name), arguments, []):
            if name.lower() not in FUNCTIONS:
                raise InputError(f"there is no function {name}. The functions are {', '.join(FUNCTIONS)}.")
            if len(arguments) != (count := FUNCTIONS[name.lower()][0]):
                raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}.")
            return arguments
    raise InputError(
        "use only numbers (with a decimal point), columns such as Z or pos[0], + - * / ** // %, comparisons, "
        f"and/or/not and the functions {', '.join(FUNCTIONS)}."
    )


def _evaluate(node: ast.expr, lookup: Lookup, careful: bool) -> Any:
    if column := _column(node):
        return lookup(column)
    values = [_evaluate(child, lookup, careful) for child in _children(node)]
    match node:
        case ast.Constant(int(value) | float(value)):
            return np.int64(value) if isinstance(value, int) and value < 2**63 else np.float64(value)
        case ast.BinOp(_, op) if _is_condition(node):
            return (operations.both if isinstance(op, ast.BitAnd) else operations.either)(values[0], values[1], careful)
        case ast.BinOp(_, op):
            return ARITHMETIC[type(op)](*values)
        case ast.UnaryOp(ast.Not() | ast.Invert()):
            return operations.negate(values[0], careful)
        case ast.UnaryOp(op):
            return operations.real(values[0]) * (-1 if isinstance(op, ast.USub) else 1)
        case ast.BoolOp(op):
            join = operations.both if isinstance(op, ast.And) else operations.either
            return reduce(lambda a, b: join(a, b, careful), values)
        case ast.Compare(_, ops):
            pairs = zip(ops, values, values[1:], strict=False)
            tests = [operations.compare(COMPARISONS[type(op)], a, b, careful) for op, a, b in pairs]
            return reduce(lambda a, b: operations.both(a, b, careful), tests)
    assert isinstance(node, ast.Call)
    return FUNCTIONS[_function(node)][1](*values)
