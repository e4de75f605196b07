"""A formula's terms in words, for a reader who does not program."""

import ast
import re
from collections.abc import Callable

from ..._core.notes import series

_SPLINES = ("bs", "cc", "cr")
# What a function or method does to its argument. "{}" alone means that only the coding changes.
_FUNCTIONS = {
    **dict.fromkeys(("C", "I", "center", "scale", "standardize"), "{}"),
    **dict.fromkeys(("log", "log2", "log10"), "the logarithm of {}"),
    **dict.fromkeys(_SPLINES, "a spline of {}"),
    **dict.fromkeys(("cut", "qcut"), "groups of {}"),
    "log1p": "the logarithm of 1 + {}",
    "sqrt": "the square root of {}",
    "cbrt": "the cube root of {}",
    "exp": "the exponential of {}",
    "square": "{} squared",
    **dict.fromkeys(("abs", "absolute"), "the absolute value of {}"),
    **dict.fromkeys(("isna", "isnull", "isnan"), "whether {} is missing"),
    **dict.fromkeys(("notna", "notnull"), "whether {} is recorded"),
    **dict.fromkeys(("astype", "fillna", "asarray", "to_numpy", "Categorical"), "{}"),
    "clip": "{} (truncated)",
    "round": "{} (rounded)",
    "rank": "the rank of {}",
    "mean": "the mean of {}",
    "median": "the median of {}",
    "std": "the SD of {}",
    **dict.fromkeys(("isin", "between", "map", "replace"), "{} (recoded)"),
}
_POWERS = {2: "{} squared", 3: "{} cubed"}
_MODULES = ("np", "numpy", "pd", "pandas")
_SIGNS: dict[type, str] = {
    **{ast.Add: " + ", ast.Sub: " - ", ast.Mult: " \u00d7 ", ast.Div: " / ", ast.Pow: "^"},
    **{ast.Lt: " < ", ast.LtE: " \u2264 ", ast.Gt: " > ", ast.GtE: " \u2265 "},
    **{ast.Eq: " = ", ast.NotEq: " \u2260 ", ast.BitAnd: " and ", ast.BitOr: " or "},
}


def in_words(code: str, label: Callable[[str], str | None]) -> str:
    """Describe one factor. ``label`` gives the user's text for a column or an expression."""

    def write(node: ast.expr) -> str:
        if name := _column(node):
            return label(name) or name
        if text := label(ast.unparse(node)):
            return text
        match node:
            case ast.Constant() | ast.UnaryOp(ast.USub(), ast.Constant()):
                return str(ast.literal_eval(node))
            case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if power in _POWERS:
                return _POWERS[power].format(operand(left))
            case ast.BinOp(left, op, right) if type(op) in _SIGNS:
                return operand(left) + _SIGNS[type(op)] + operand(right)
            case ast.Compare(left, [test], [right]) if type(test) in _SIGNS:
                return write(left) + _SIGNS[type(test)] + write(right)
            case ast.Call(function, [first, *_]) if _function(function) in _FUNCTIONS:
                return applied(_function(function), first)
            case ast.Call(ast.Attribute(owner, method)) if method in _FUNCTIONS:
                return applied(method, owner)
        names = [label(name) or name for name in _columns(node)]
        if len(names) > 1:
            return f"a combination of {series(names)}"
        return f"{names[0]} (transformed)" if names else "a constant"

    def applied(function: str, argument: ast.expr) -> str:
        pattern = _FUNCTIONS[function]
        return write(argument) if pattern == "{}" else pattern.format(operand(argument))

    def operand(node: ast.expr) -> str:
        return f"({write(node)})" if isinstance(node, ast.BinOp | ast.Compare) else write(node)

    tree = _parsed(code)
    return code if tree is None else write(tree)


def columns_in(code: str) -> list[str]:
    """List the variables that a factor uses."""
    tree = _parsed(code)
    return [] if tree is None else _columns(tree)


def filling(code: str, column: str) -> str | None:
    """Describe the value that a factor imputes for a column's missing values.

    Give "" if the value is not certain, and None if the factor imputes nothing.
    """

    def uses(node: ast.AST) -> set[str | None]:
        match node:
            case ast.Call(ast.Attribute(owner, method), given, []) if _column(owner) == column:
                match method, given:
                    case "isna" | "isnull" | "notna" | "notnull", []:
                        return {None}
                    case "fillna", [ast.Constant(value)]:
                        return {f"the value {value!r}"}
                    case "fillna", [ast.Call(ast.Attribute(of, "mean" | "median" as how), [], [])]:
                        return {f"the {how} of those observed" if _column(of) == column else ""}
        if name := _column(node):
            return {""} if name == column else set()
        return set().union(*map(uses, ast.iter_child_nodes(node)))

    tree = _parsed(code)
    ways = {""} if tree is None else uses(tree) or {None}
    return ways.pop() if len(ways) == 1 else ""


def factors_of(name: str) -> list[str]:
    """Split the name of a model matrix's column, such as "C(site)[T.b]:age", into its factors."""
    return [factor for factor, _ in factors_and_levels(name)]


def factors_and_levels(name: str) -> list[tuple[str, str]]:
    """Split "C(site)[T.b]:age" into [("C(site)", "b"), ("age", "")]."""
    depth, masked = 0, []
    for char in re.sub(r"'[^']*'(?=\))|\"[^\"]*\"(?=\))", lambda text: "_" * len(text[0]), name):
        depth += (char == "(") - (char == ")")
        masked.append("_" if depth > 0 else char)
    spans = re.finditer(r"([^:\[]+)(?:\[(?:T\.)?(.*?)\](?=:|$))?", "".join(masked))
    parts = [(name[slice(*span.span(1))], name[slice(*span.span(2))]) for span in spans]
    # A spline's columns are numbered, but those numbers are not levels.
    return [(f, "" if f.partition("(")[0] in _SPLINES else level) for f, level in parts]


def _parsed(code: str) -> ast.expr | None:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return None


def _column(node: ast.AST) -> str | None:
    """Give the column that a node names, as ``age`` or ``Q("age")`` does; otherwise None."""
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name
    return None


def _function(node: ast.expr) -> str:
    """Give the name of a called function, without its NumPy or pandas prefix; otherwise ""."""
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(ast.Name(module), name) if module in _MODULES:
            return name
    return ""


def _columns(node: ast.AST) -> list[str]:
    """List the distinct columns that an expression reads."""
    if name := _column(node):
        return [] if name in _MODULES else [name]
    parts = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        parts.remove(node.func)
    return list(dict.fromkeys(name for part in parts for name in _columns(part)))
