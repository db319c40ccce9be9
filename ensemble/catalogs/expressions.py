"""The small arithmetic language of weights and cuts. Python's parser builds the tree; nothing is ever executed."""

import ast
import operator
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from ensemble.catalogs import operations
from ensemble.catalogs.operations import ARITHMETIC, COMPARISONS, FUNCTIONS, TESTS
from ensemble.errors import InputError

MAX_LENGTH = 4000
MAX_DEPTH = 100

_NAME = r"[^\W0-9]\w*"
_WORD = re.compile(
    r"""b?(?P<text>'[^']*'|"[^"]*")|`(?P<quoted>[^`]+)`|(?P<number>(?:[0-9]|\.[0-9])[\w.]*)"""
    rf"|(?P<name>{_NAME})(?P<call>\s*\()?"
)
_STRAY_CHARACTER = re.compile(r"[^\w .,()\[\]<>=!+\-*/%&|~]")
_HINTS = {"^": " Write a power as **."} | dict.fromkeys("'\"", " Close the quotes around a text.")
_EXACT: dict[type, Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: pow,
    ast.LShift: operator.lshift,
}
_TOO_DEEP = f"it nests deeper than the limit of {MAX_DEPTH} levels."
_KEYWORDS = {"and": "and", "or": "or", "not": "not", "true": "1", "false": "0"}


class Column(NamedTuple):
    """A column as an expression names it; `pos[0]` has a component. One with a `text` is true where it holds that."""

    name: str
    component: int | None = None
    text: str | None = None

    def __str__(self) -> str:
        if self.text is not None:
            return f"{self.name} == {self.text!r}"
        return self.name if self.component is None else f"{self.name}[{self.component}]"


Lookup = Callable[[Column], np.ndarray]  # gives a column's values


@dataclass(frozen=True)
class Expression:
    """A checked tree, the columns that it reads, and those among them that it tests with isfinite or isnan."""

    text: str
    tree: ast.expr
    columns: tuple[Column, ...]
    guarded: frozenset[Column]
    column: Column | None  # if the expression is nothing more

    def evaluate(self, lookup: Lookup, careful: bool = True) -> np.ndarray:
        """A value for each row, or one for all. A comparison with NaN is NaN if `careful`, and otherwise false."""
        if self.column:
            return lookup(self.column)
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, lookup, careful)


def quote(name: str) -> str:
    """The expression that stands for a column of any name."""
    is_plain = re.fullmatch(_NAME, name) and name.lower() not in _KEYWORDS
    return name if is_plain else f"`{name}`"


@lru_cache(maxsize=256)
def parse(text: str, key: str = "expression") -> Expression:
    """The checked expression that a text spells. Anything else is an InputError, which names it by `key`."""
    try:
        tree = _tree(text)
        columns = _checked_columns(tree)
        tree = _WholeNumbers().visit(tree)
    except InputError as error:
        shown = text if len(text) <= 120 else f"{text[:100]}..."
        raise InputError(f"{key} = {shown!r}: {error}") from None
    guarded: set[Column] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and _function(node) in TESTS:
            guarded.update(_checked_columns(node))
    return Expression(text, tree, tuple(dict.fromkeys(columns)), frozenset(guarded), column_of(tree))


def column_of(node: ast.expr) -> Column | None:
    """The column that a node names, if it is nothing more."""
    match node:
        case ast.Name(name):
            return Column(name)
        case ast.Subscript(ast.Name(name), ast.Constant(int(component))):
            return Column(name, component)
        case ast.Subscript(ast.Name(name), ast.Constant(str(text))):  # only `_compare_text` makes one
            return Column(name, text=text)
    return None


def _tree(text: str) -> ast.expr:
    """Names are set aside while Python parses, so that `lambda` and `RA (deg)` in backticks can be columns."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than the limit of {MAX_LENGTH} characters.")
    source, names, texts = _as_python(text)
    stray = _STRAY_CHARACTER.search(source)
    if stray:
        raise InputError(f"the character {stray[0]!r} is not allowed.{_HINTS.get(stray[0], '')}")
    tree = _parse_python(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            _compare_text(node, texts)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            if node.id in texts:
                raise InputError("a text can only be compared with a column by == or !=, as in PHOTSYS == 'N'.")
            if not re.fullmatch(r"_[0-9]+", node.id):
                raise InputError(f"cannot read {node.id!r}.")
            node.id = names[int(node.id[1:])]
    return tree


def _compare_text(node: ast.Compare, texts: dict[str, str]) -> None:
    """Turn PHOTSYS != 'N' into PHOTSYS['N'] != 1, so that everything that is evaluated is a number."""
    match node:
        case ast.Compare(ast.Name(left), [ast.Eq() | ast.NotEq()], [ast.Name(right)]):
            column, text = (right, left) if left in texts else (left, right)
            if text in texts:
                node.left = ast.Subscript(ast.Name(column), ast.Constant(texts[text]))
                node.comparators = [ast.Constant(1)]


class _WholeNumbers(ast.NodeTransformer):
    """Works out constants such as 2**63 + 1 exactly, where a double would round them."""

    def visit(self, node: ast.AST) -> ast.expr:
        match self.generic_visit(node):
            case ast.UnaryOp(ast.USub(), ast.Constant(int(a))):
                return ast.Constant(-a)
            case ast.BinOp(ast.Constant(int(a)), op, ast.Constant(int(b))) if type(op) in _EXACT:
                is_small = max(abs(a), abs(b)) <= 2**64 and (0 <= b <= 64 or not isinstance(op, ast.Pow | ast.LShift))
                if is_small and abs(value := _EXACT[type(op)](a, b)) <= 2**64:
                    return ast.Constant(value)
        return cast(ast.expr, node)


def _as_python(text: str) -> tuple[str, list[str], dict[str, str]]:
    """The text as Python spells it, with _0, _1, ... for the names and t0, t1, ... for the texts; and both of those."""
    names: list[str] = []
    texts: dict[str, str] = {}

    def respell(match: re.Match[str]) -> str:
        if match["text"]:
            stand_in = f"t{len(texts)}"
            texts[stand_in] = match["text"][1:-1].strip()
            return f" {stand_in} "
        if match["number"]:
            return re.sub(r"^([0-9.]+)[dD]", r"\1e", match["number"])  # Fortran's exponent
        name = match["quoted"] or match["name"]
        call = match["call"] or ""
        if match["name"] and name.lower() in _KEYWORDS:
            return f" {_KEYWORDS[name.lower()]} {call}"
        names.append(name)
        return f" _{len(names) - 1} {call}"

    respelled = _WORD.sub(respell, text.replace("\u2212", "-"))
    return " ".join(respelled.split()), names, texts


def _parse_python(source: str) -> ast.expr:
    try:
        with warnings.catch_warnings(action="error"):
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    except SyntaxError as error:
        if "too many nested" in str(error):
            raise InputError(_TOO_DEEP) from None
        raise InputError(
            "cannot read it. Check the brackets, compare with ==, join conditions with and/or, "
            "and put a column's name in `backticks` if it holds blanks or signs."
        ) from None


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


def _checked_columns(node: ast.expr, depth: int = 0) -> list[Column]:
    """The columns under a node. Whatever is not in the language is refused."""
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    column = column_of(node)
    if column:
        return [column]
    columns = []
    for child in _children(node):
        columns += _checked_columns(child, depth + 1)
    if _misuses_bits(node):
        raise InputError("join conditions with and/or, and write a test of bits as (FLAGS & 4) > 0.")
    return columns


def _misuses_bits(node: ast.expr) -> bool:
    """& binds tighter than >, so that `A > 0 & B > 0` would silently mean `A > (0 & B) > 0`."""
    if isinstance(node, ast.Compare):
        return any(map(_is_bitwise, node.comparators))
    if isinstance(node, ast.BinOp) and _is_bitwise(node):
        return _is_condition(node.left) != _is_condition(node.right)
    return False


def _children(node: ast.expr) -> list[ast.expr]:
    """The operands of a node that is in the language. Any other is an InputError."""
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
            _require_function(name, len(arguments))
            return arguments
    raise InputError(
        "use only numbers (with a decimal point), columns such as Z or pos[0], + - * / ** // %, comparisons, "
        f"& | << >>, and/or/not and the functions {', '.join(FUNCTIONS)}."
    )


def _require_function(name: str, arguments: int) -> None:
    if name.lower() not in FUNCTIONS:
        raise InputError(f"there is no function {name}. The functions are {', '.join(FUNCTIONS)}.")
    needed = FUNCTIONS[name.lower()].arguments
    if arguments != needed:
        noun = "argument" if needed == 1 else "arguments"
        raise InputError(f"{name} takes {needed} {noun}, not {arguments}.")


def _evaluate(node: ast.expr, lookup: Lookup, careful: bool) -> np.ndarray:
    column = column_of(node)
    if column:
        return lookup(column)
    values = [_evaluate(child, lookup, careful) for child in _children(node)]
    both = partial(operations.both, careful=careful)
    either = partial(operations.either, careful=careful)
    match node:
        case ast.Constant(int(value) | float(value)):
            if isinstance(value, int) and -(2**63) <= value < 2**64:
                return np.array(value, np.int64 if value < 2**63 else np.uint64)
            return np.array(value, np.float64)
        case ast.BoolOp(ast.And()):
            return reduce(both, values)
        case ast.BoolOp(ast.Or()):
            return reduce(either, values)
        case ast.BinOp(_, ast.BitAnd()) if _is_condition(node):
            return both(*values)
        case ast.BinOp(_, ast.BitOr()) if _is_condition(node):
            return either(*values)
        case ast.BinOp(_, op):
            return ARITHMETIC[type(op)](*values)
        case ast.UnaryOp(ast.Not() | ast.Invert()):
            return operations.negate(values[0], careful)
        case ast.UnaryOp(ast.USub()):
            return -operations.real(values[0])
        case ast.UnaryOp(ast.UAdd()):
            return operations.real(values[0])
        case ast.Compare(_, comparisons):
            links = []  # of a chain such as 0.4 < Z < 0.7
            for comparison, (a, b) in zip(comparisons, pairwise(values), strict=True):
                links.append(operations.compare(COMPARISONS[type(comparison)], a, b, careful))
            return reduce(both, links)
    assert isinstance(node, ast.Call)
    return FUNCTIONS[_function(node)].apply(*values)
