"""Evaluate an expression node by node, so that missing values and text are handled at each step."""

import ast
import builtins
import math
import operator
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._core.arrays import Mask
from ..columns import any_missing, decoded
from .operations import (
    CHOOSES,
    COMPARES,
    COPIES,
    FINDS_GAPS,
    EarlierOperations,
    Function,
    Operations,
)
from .parsing import all_nodes, quoted_name, spelling, uses_in
from .rows import RowValues, cleaned, copied, each_rows, rows_in, tidy
from .table import DataTable
from .variables import Memory, is_few, present
from .widths import require_narrow

_ARITHMETIC: dict[type, Function] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LOGIC: dict[type, Function] = {
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CONNECTIVES = {"logical_and": operator.and_, "logical_or": operator.or_}
_ACCESSORS = ("str", "dt", "cat")
_LIBRARIES = ("numpy", "pandas", "scipy", "patsy", "builtins", "math", "_operator")
_QUANTILES = ("quantile", "percentile", "nanquantile", "nanpercentile")
_LOOKUPS = ("cut", "digitize", "isin", "map")
_BY_ROW = FINDS_GAPS | {"abs", "astype", "between", "clip", "fillna", "nan_to_num", "round"}
# These turn a missing value into an ordinary one, so their arguments' gaps must be tracked.
_NEED_ROWS = COMPARES | CHOOSES | {"astype", "digitize", "searchsorted", "get_dummies", "Series"}
_TAKE_A_FUNCTION = ("map", "apply", "combine", "pipe", "transform", "agg")
_TRANSFORM = "__patsy_stateful_transform__"


@dataclass(frozen=True, eq=False)
class _Call:
    """A call whose arguments have been evaluated. A method's owner is its first argument."""

    name: str
    callee: Any  # the function, or None for a method
    attributes: list[str]  # from a method's owner to the method, such as ["str", "lower"]
    nodes: list[ast.expr]  # the syntax of each argument
    args: list[Any]  # the positional arguments, then the values of the keyword arguments
    keywords: list[str]

    def split(self, values: Sequence[Any]) -> tuple[list[Any], dict[str, Any]]:
        """Separate values laid out as ``args`` into positional and keyword arguments."""
        n_positional = len(values) - len(self.keywords)
        named = dict(zip(self.keywords, values[n_positional:], strict=True))
        return list(values[:n_positional]), named

    def run(self, *values: Any) -> Any:
        """Make the call, with ``values`` in place of ``args``."""
        positional, named = self.split(values)
        if self.callee is not None:
            return self.callee(*positional, **named)
        return reduce(getattr, self.attributes, positional[0])(*positional[1:], **named)

    @property
    def through_accessor(self) -> bool:
        """Whether it is a method of pandas' ``.str``, ``.dt`` or ``.cat``."""
        return len(self.attributes) > 1

    @property
    def passes_function(self) -> bool:
        """Whether it hands a function to pandas, as ``x.apply(f)`` does."""
        return self.name in _TAKE_A_FUNCTION and any(map(callable, self.args[1:]))

    @property
    def is_elementwise(self) -> bool:
        """Whether it applies a function to one value at a time."""
        return self.passes_function and self.name in ("map", "apply", "combine")


class Interpreter:
    """Evaluates one expression. Whatever has an entry for each row is held as ``RowValues``."""

    def __init__(
        self, code: str, labels: dict[str, Any], table: DataTable, used: Mask, memory: Memory
    ) -> None:
        self._code, self._labels, self._table, self._memory = code, labels, table, memory
        names = {name: _as_text(value) for name, value in memory.namespace.items()}
        self._scope = ChainMap(names, vars(patsy.builtins), vars(builtins))
        self.steps = (EarlierOperations if memory.earlier else Operations)(table.index, used)
        nodes = all_nodes(code)
        self.opaque = False  # some step is not known to work row by row
        self._quantiles: set[ast.expr] = set()  # the calls that give quantiles of one column
        # Blank text is missing, unless the expression mentions "", as in x == "".
        self._keep_blanks = "" in (node.value for node in nodes if isinstance(node, ast.Constant))
        calls = [
            n for n in nodes if isinstance(n, ast.Call) and hasattr(self._find(n.func), _TRANSFORM)
        ]
        self._transforms = sorted(calls, key=lambda call: call.col_offset)
        if not table.new:
            memory.transforms[code], memory.summaries[code] = [{} for _ in calls], {}

    @property
    def learns(self) -> bool:
        """Whether the expression has a stateful transform, which depends on the analysed rows."""
        return bool(self._transforms)

    def rows(self, node: ast.expr) -> RowValues:
        """Evaluate a node that must give a value for each row."""
        return self._as_term(node, self._paired(node, self.value(node), always=True))

    def value(self, node: ast.expr) -> Any:
        """Evaluate a node. A summary such as ``x.mean()`` is remembered, and reused on new rows."""
        name = node.id if isinstance(node, ast.Name) else quoted_name(node)
        if name in self._labels:
            return present(self._table, self._labels[name], self._memory, self._keep_blanks)
        if name is not None:
            return self._scope[name]
        if isinstance(node, ast.Constant):
            return node.value
        summaries = self._memory.summaries.get(self._code, {})
        if self._table.new and summaries and spelling(node) in summaries:
            return summaries[spelling(node)]
        opaque, value = self.opaque, self._compute(node)
        if not self._table.new and self._columns(node):
            scalar = pd.api.types.is_scalar(value)
            if scalar or (node in self._quantiles and is_few(value)):
                summaries[spelling(node)] = value if scalar else np.asarray(value)
                self.opaque = opaque  # new rows reuse the summary, and skip these steps
        return replace(value, name=spelling(node)) if isinstance(value, RowValues) else value

    def _compute(self, node: ast.expr) -> Any:
        """Evaluate a node that is not a name or a constant, according to its kind of syntax."""
        match node:
            case ast.List(items) | ast.Tuple(items) if not _starred(items):
                return (list if isinstance(node, ast.List) else tuple)(map(self.value, items))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC | _LOGIC:
                return self._operate(type(op), [left, right])
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _LOGIC:
                return self._operate(type(comparison), [left, right])
            case ast.UnaryOp(sign, operand) if not isinstance(sign, ast.Not):
                return self._operate(type(sign), [operand])
            case ast.Attribute():
                owner, path = self._owner(node)
                return self._step(
                    node, "getattr", lambda x: reduce(getattr, path, x), [owner], True
                )
            case ast.Subscript(container, key):
                owner, path = self._owner(container)
                pick = lambda x, k: reduce(getattr, path, x)[k]  # noqa: E731
                return self._step(node, "getitem", pick, [owner, self.value(key)], True)
            case ast.Call(_, args, keywords) if not _starred(args) and all(k.arg for k in keywords):
                return self._call(node)
        return self._python(node)

    def _operate(self, op: type, nodes: list[ast.expr]) -> Any:
        """Apply an arithmetic, comparison or logical operator to the values of ``nodes``."""
        operands = [self.value(node) for node in nodes]
        has_rows = bool(rows_in(operands))
        if op is not ast.MatMult and (has_rows or op in _LOGIC):
            operands = [
                self._paired(node, each, always=has_rows and isinstance(each, pd.Series))
                for node, each in zip(nodes, operands, strict=True)
            ]
        if not rows_in(operands):
            return (_ARITHMETIC | _LOGIC)[op](*operands)
        if op is ast.BitXor and any(type(each) in (int, float) for each in operands):
            raise TypeError("^ is exclusive or")
        if op in _ARITHMETIC:
            self.opaque |= op is ast.MatMult
            joins = op is ast.Add and any(map(_makes_text, nodes))
            return self.steps.arithmetic(_ARITHMETIC[op], operands, joins)
        return self.steps.library(_LOGIC[op].__name__, _LOGIC[op], operands)

    def _call(self, node: ast.Call) -> Any:
        """Evaluate a call as a patsy transform, as the user's own code, or as a library's."""
        call = self._resolve(node)
        if call.callee is patsy.builtins.I and len(call.args) == 1:
            return self._as_term(call.nodes[0], call.args[0])
        if call.attributes == ["str", "decode"] and isinstance(call.args[0], RowValues):
            return call.args[0]  # columns are decoded as they are read
        stateful = node in self._transforms
        if stateful or call.name in _NEED_ROWS or rows_in(call.args):
            call = self._with_paired_arguments(call)
        if stateful:
            return self._transform(node, call)
        if self._runs_user_code(call):
            return self._user_call(node, call)
        return self._library_call(node, call)

    def _resolve(self, node: ast.Call) -> _Call:
        """Evaluate a call's arguments, and find the function or method that it names."""
        nodes = [*node.args, *(keyword.value for keyword in node.keywords)]
        keywords = [str(keyword.arg) for keyword in node.keywords]
        args, callee = list(map(self.value, nodes)), self._find(node.func)
        name = getattr(node.func, "attr", None) or getattr(callee, "__name__", "")
        if callee is None:
            owner, attributes = self._owner(node.func)
            owner_node = getattr(node.func, "value", node.func)
            return _Call(name, None, attributes, [owner_node, *nodes], [owner, *args], keywords)
        if callee is np.where:
            name = "np.where"  # its condition comes first, unlike that of pandas' where
        elif name in _CONNECTIVES and [getattr(arg, "kind", "") for arg in args] == ["b", "b"]:
            callee = _CONNECTIVES[name]
            name = callee.__name__
        return _Call(name, callee, [], nodes, args, keywords)

    def _with_paired_arguments(self, call: _Call) -> _Call:
        """Align with the table's rows each argument that has one entry for each row."""
        # A lookup's later arguments are a table of values, whatever their length.
        count = 1 if call.name in ("map", "isin", "in1d", "replace") else len(call.args)
        paired = map(self._paired, call.nodes[:count], call.args[:count])
        return replace(call, args=[*paired, *call.args[count:]])

    def _runs_user_code(self, call: _Call) -> bool:
        """Say whether the call runs code other than that of NumPy, pandas and the like."""
        if call.passes_function:
            return True
        if call.callee is not None:
            return not _is_library(call.callee)
        method_of_data = bool(call.attributes and self._columns(call.nodes[0]))
        return not (method_of_data or rows_in(call.args[0]))

    def _user_call(self, node: ast.Call, call: _Call) -> Any:
        """Evaluate a call that runs the user's own code."""
        args, elementwise = call.args, call.is_elementwise
        if elementwise and (args[1] is int or args[1] is float):
            return self._opaque_call(node, replace(call, name="astype"))
        if not rows_in(args):
            return self._opaque_call(node, call)
        self.opaque |= not (elementwise and _is_column(args[0]) and len(args) == 2)
        return self.steps.custom(call.run, args, elementwise)

    def _library_call(self, node: ast.Call, call: _Call) -> Any:
        """Evaluate a library's function or method, noting whether it works row by row."""
        name, args = call.name, call.args
        if name in _QUANTILES and _is_column(args[0]):
            self._quantiles.add(node)
        if name in CHOOSES and rows_in(args):
            self.opaque |= any(map(callable, args))
            return self.steps.choose(name, call.run, args, self._tested_gaps(node))
        if isinstance(call.callee, np.ufunc) and not call.callee.signature and rows_in(args):
            return self.steps.library(name, call.run, args, _is_for_text(node))
        if not call.through_accessor and _works_row_by_row(name, args, call.keywords):
            return self.steps.library(name, call.run, args)
        return self._opaque_call(node, call)

    def _opaque_call(self, node: ast.Call, call: _Call) -> Any:
        """Evaluate a call that is not known to work row by row."""
        if not call.through_accessor:
            return self._step(node, call.name, call.run, call.args, _is_for_text(node))
        # With na=, as in x.str.contains("a", na=False), the user says what a missing value gives.
        name = "fillna" if "na" in call.keywords else f"{call.attributes[0]}.{call.name}"
        return self._step(node, name, call.run, call.args, text=True)

    def _step(
        self, node: ast.expr, name: str, function: Function, args: list[Any], text: bool = False
    ) -> Any:
        """Apply ``function``. If that involves the data, mark the expression as opaque."""
        if not rows_in(args) and not self._columns(node):
            return function(*copied(args))
        self.opaque = True
        return self.steps.library(name, function, args, text)

    def _transform(self, node: ast.Call, call: _Call) -> Any:
        """Apply one of patsy's stateful transforms, which learns from the analysed rows."""
        used, callee = self.steps.used, call.callee
        args = each_rows(call.args, lambda rows: rows.numbers(used).floats())
        keep = used & ~any_missing((rows.missing for rows in rows_in(args)), len(used))
        if not keep.any():
            return RowValues(pd.Series(np.nan, self._table.index))
        args, keywords = call.split(each_rows(args, lambda rows: rows.take(keep).plain()))
        _require_narrow_basis(self._code, callee, args, keywords)
        transform = getattr(callee, _TRANSFORM)()
        self.opaque |= not _is_library(type(transform))
        states = self._memory.transforms.get(self._code, [])
        position = self._transforms.index(node)
        if self._table.new and position < len(states):
            vars(transform).update(states[position])
        else:
            transform.memorize_chunk(*args, **keywords)
            transform.memorize_finish()
        if not self._table.new:
            states[position] = vars(transform)
        result = self.steps.among(transform.transform(*args, **keywords), keep)
        self.steps.invalid |= result.missing & keep
        return result

    def _python(self, node: ast.expr) -> Any:
        """Leave any other syntax, such as a lambda or a comprehension, to Python."""
        if isinstance(node, ast.Slice):
            parts = (node.lower, node.upper, node.step)
            return slice(*(part and self.value(part) for part in parts))
        names, code = self._columns(node), compile(ast.Expression(node), "<formula>", "eval")

        def function(*columns: Any) -> Any:
            scope = {**self._scope, **dict(zip(names, columns, strict=True))}
            return eval(code, scope | {"Q": scope.__getitem__})

        args = [self.value(ast.Name(name)) for name in names]
        self.opaque |= bool(args)
        return self.steps.custom(function, args) if args else function()

    def _owner(self, node: ast.expr) -> tuple[Any, list[str]]:
        """Split ``x.str.lower`` into the value of ``x`` and the attributes that follow."""
        if not isinstance(node, ast.Attribute):
            return self.value(node), []
        inner = node.value
        if isinstance(inner, ast.Attribute) and inner.attr in _ACCESSORS:
            return self.value(inner.value), [inner.attr, node.attr]
        return self.value(inner), [node.attr]

    def _find(self, node: ast.expr) -> Any:
        """Look up the function that ``node`` names, in scope or a module. A method gives None."""
        if isinstance(node, ast.Name):
            return self._scope.get(node.id)
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) not in self._labels:
            module = self._find(node.value)
            return getattr(module, node.attr, None) if isinstance(module, type(np)) else None
        return None

    def _columns(self, node: ast.expr) -> list[str]:
        """List the columns of the data that ``node`` uses."""
        names = (use.name for use in uses_in(node) if not use.called)
        return [name for name in dict.fromkeys(names) if name in self._labels]

    def _paired(self, node: ast.expr, value: Any, always: bool = False) -> Any:
        """Align a value from the caller's scope with the rows, if it has an entry for each row.

        With ``always``, a value that cannot be aligned is an error.
        """
        table = self._table
        if isinstance(node, ast.List | ast.Tuple) and not always:
            return type(value)(map(self._paired, node.elts, value))
        if isinstance(value, RowValues) or (not always and not hasattr(value, "__len__")):
            return value
        if isinstance(value, pd.Series | pd.DataFrame) and self._columns(node):
            labels = value.index  # pandas has sorted the rows, or added others
            if labels.is_unique and table.index.is_unique and table.index.isin(labels).all():
                return RowValues(tidy(value.reindex(table.index)))
        # New rows can be as many as a spline's knots by chance, so align only what the fit did.
        name, learned = spelling(node), self._memory.summaries.get(self._code, {})
        always = always or (table.new and f"paired {name}" in learned)
        if not always and (table.new or not table.could_pair(value)):
            return value
        try:
            data = cleaned(name, table.pair(name, value), self._keep_blanks)
        except ValueError:
            if always or table.patients is not None:
                raise
            return value  # a table of something else, which happens to be as long
        if not table.new:
            learned[f"paired {name}"] = True
        return RowValues(data, name, array=not isinstance(value, pd.Series | pd.DataFrame))

    def _as_term(self, node: ast.expr, value: Any) -> Any:
        """Convert digits stored as text to numbers, if ``value`` is a bare column or its copy."""
        copy = isinstance(node, ast.Call) and _name(node) in COPIES and self._columns(node)
        alone = isinstance(value, RowValues) and (copy or value.name in self._labels)
        return value.numbers(self.steps.used) if alone else value

    def _tested_gaps(self, node: ast.Call) -> Mask:
        """Mark the rows whose only missing inputs are those that ``node`` tests, as with isna()."""
        tests = (n for n in ast.walk(node) if isinstance(n, ast.Call) and _name(n) in FINDS_GAPS)
        tested = {name for test in tests for name in self._columns(test)}
        table, n = self._table, len(self._table)
        gaps = {name: table.column(self._labels[name]).missing for name in self._columns(node)}
        others = any_missing((gap for name, gap in gaps.items() if name not in tested), n)
        return any_missing((gaps[name] for name in tested), n) & ~others


def _name(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _is_column(value: Any) -> bool:
    data = value.data if isinstance(value, RowValues) else value
    return isinstance(data, pd.Series | np.ndarray) and data.ndim == 1


def _works_row_by_row(name: str, args: list[Any], keywords: list[str]) -> bool:
    """Recognize common calls in which a row's result depends on that row alone."""
    if not (args and isinstance(args[0], RowValues) and _is_column(args[0])):
        return False
    if name in _LOOKUPS:
        listed = len(args) > 1 and pd.api.types.is_list_like(args[1])
        return listed and not rows_in(args[1:])
    plain = all(isinstance(arg, int | float | type | RowValues) for arg in args[1:])
    return name in _BY_ROW and plain and "limit" not in keywords


def _as_text(value: Any) -> Any:
    """Decode bytes from the caller's scope, so that they match the decoded columns."""
    if type(value) in (list, tuple, set, frozenset):
        return type(value)(map(decoded, value))
    if type(value) is dict:
        return {decoded(key): item for key, item in value.items()}
    return decoded(value)


def _makes_text(node: ast.expr) -> bool:
    """Say whether ``node`` asks for text, as ``x.astype(str)`` does."""
    words = (getattr(n, "id", None) or getattr(n, "value", None) for n in ast.walk(node))
    return any(word in ("str", "string") for word in words) or isinstance(node, ast.BinOp)


def _is_for_text(call: ast.Call) -> bool:
    """Say whether ``call`` is one of NumPy's string functions, or joins text with ``add``."""
    module = getattr(getattr(call.func, "value", None), "attr", "")
    return module in ("char", "strings") or (_name(call) == "add" and _makes_text(call))


def _starred(nodes: list[ast.expr]) -> bool:
    return any(isinstance(node, ast.Starred) for node in nodes)


def _is_library(function: Any) -> bool:
    """Say whether ``function`` belongs to NumPy, pandas, SciPy, patsy or Python itself."""
    module = str(getattr(function, "__module__", "")).split(".")[0]
    known = isinstance(function, np.ufunc) or module in _LIBRARIES
    return known and not isinstance(function, np.vectorize)


def _require_narrow_basis(
    code: str, callee: Any, args: list[Any], keywords: dict[str, Any]
) -> None:
    """Refuse a huge spline before it is built."""
    if callee is patsy.builtins.te:
        require_narrow(code, math.prod(np.shape(arg)[1] for arg in args if np.ndim(arg) == 2))
    elif callee in (patsy.builtins.bs, patsy.builtins.cr, patsy.builtins.cc):
        given = dict(zip(("x", "df", "knots", "degree"), args, strict=False)) | keywords
        sizes = (given.get("df") or 0, np.size(given.get("knots", 0)), given.get("degree", 0))
        require_narrow(code, max(sizes))
