"""Parse formulas once, and find the names that they use."""

import ast
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from ..columns import decoded
from .widths import require_few_terms

# Each term is the code of its factors; the intercept has none.
Terms = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Unlike patsy's own objects, it can be pickled."""

    text: str
    outcome: str | None
    terms: Terms

    @property
    def factors(self) -> list[str]:
        return factors_of(self.terms)


def factors_of(terms: Terms) -> list[str]:
    return list(dict.fromkeys(code for term in terms for code in term))


@dataclass(frozen=True)
class Use:
    """A name in a factor's code."""

    name: str
    called: bool


def parse(argument: str, text: Any, two_sided: bool = False) -> Formula:
    """Parse the formula that the user gave as ``argument``."""
    if not isinstance(text, str) or "~" not in text:
        raise _not_a_formula(argument, text, two_sided)
    return _parse(argument, text, two_sided)


def _not_a_formula(argument: str, text: Any, two_sided: bool) -> ValueError:
    example = "Y ~ age + sex" if two_sided else "~ age + sex"
    return ValueError(f"`{argument}` must be a formula like {example!r}, not {text!r}.")


@lru_cache(maxsize=256)
def _parse(argument: str, text: str, two_sided: bool) -> Formula:
    with _recursion_limit(argument), _parsing(argument, text):
        tree = parse_formula(text)
    if two_sided:
        _require_one_outcome(argument, tree)
    with _recursion_limit(argument):
        require_few_terms(argument, tree)
    with _recursion_limit(argument), _parsing(argument, text):
        description = patsy.ModelDesc.from_formula(tree)
        left, right = (
            tuple(tuple(factor.code for factor in term.factors) for term in side)
            for side in (description.lhs_termlist, description.rhs_termlist)
        )
        for term in left + right:
            for code in term:
                uses(code)
    if [len(term) for term in left] != ([1] if two_sided else []):
        raise _not_a_formula(argument, text, two_sided)
    if not right:
        raise ValueError(f"`{argument}` has no terms. Write ~ 1 for an intercept alone.")
    return Formula(" ".join(text.split()), left[0][0] if two_sided else None, right)


@contextmanager
def _recursion_limit(argument: str) -> Iterator[None]:
    """Explain the RecursionError of a very long sum, which patsy parses one level for each term."""
    try:
        yield
    except RecursionError:
        raise ValueError(
            f"`{argument}` has too many terms in a row to be read; the limit is about 450. Group "
            "them in parentheses, as in (a + b) + (c + d), or give them as one matrix."
        ) from None


@contextmanager
def _parsing(argument: str, text: str) -> Iterator[None]:
    """Turn any error from patsy's parser into a ValueError with a remedy."""
    try:
        yield
    except RecursionError:
        raise
    except Exception as error:
        hidden = [c for c in text if not c.isprintable() and c not in "\n\r\t"]
        remedy = (
            f"Remove the invisible character {hidden[0]!a}."
            if hidden
            else 'Name each term, and write a name with spaces or dots as Q("my column").'
        )
        why = getattr(error, "message", error)
        raise ValueError(f"`{argument}` cannot be parsed ({why}): {text!r}. {remedy}") from None


def _require_one_outcome(argument: str, tree: Any) -> None:
    """Refuse ``Y - base ~ ...``, which patsy would read as ``Y ~ ...``, with a term removed."""
    if tree.type == "~" and len(tree.args) == 2 and tree.args[0].args:
        left = tree.args[0].origin.relevant_code()
        raise ValueError(
            f"The left side of `{argument}`, {left!r}, has an operator, which in a formula adds "
            f"or removes terms. For arithmetic, write I({left})."
        )


@lru_cache(maxsize=4096)
def syntax(code: str) -> ast.expr:
    """Parse a factor. Columns of bytes are decoded, so b"Y" must mean "Y"."""
    tree = ast.parse(code, mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, bytes):
            node.value = decoded(node.value)
    return tree


@lru_cache(maxsize=4096)
def all_nodes(code: str) -> tuple[ast.AST, ...]:
    return tuple(ast.walk(syntax(code)))


spelling = lru_cache(maxsize=4096)(ast.unparse)


def uses(code: str) -> tuple[Use, ...]:
    return uses_in(syntax(code))


@lru_cache(maxsize=4096)
def uses_in(node: ast.AST) -> tuple[Use, ...]:
    """List the names that ``node`` takes from the data or the caller's scope."""
    name = node.id if isinstance(node, ast.Name) else quoted_name(node)
    if name is not None:
        return (Use(name, called=False),)
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        given = (use for child in (*node.args, *node.keywords) for use in uses_in(child))
        return (Use(node.func.id, called=True), *given)
    inner = {arg.arg for arg in node.args.args} if isinstance(node, ast.Lambda) else set()
    for loop in getattr(node, "generators", ()):
        inner |= {use.name for use in uses_in(loop.target)}
    parts = (use for part in ast.iter_child_nodes(node) for use in uses_in(part))
    return tuple(use for use in parts if use.name not in inner)


def quoted_name(node: ast.AST) -> str | None:
    """Give the name in ``Q("a name")``."""
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(name)]):
            return str(name)
    return None


def unquoted(code: str) -> str:
    """Give the column's own name if ``code`` is just ``Q("its name")``."""
    return quoted_name(syntax(code)) or code


def capture(codes: Iterable[str], eval_env: Any, depth: int) -> dict[str, Any]:
    """Copy the names that ``codes`` use from the frame ``depth`` above the caller's."""
    if isinstance(eval_env, Mapping):
        namespace = eval_env
    elif isinstance(eval_env, patsy.EvalEnvironment):
        namespace = eval_env.namespace
    elif eval_env is None or (isinstance(eval_env, int) and eval_env >= 0):
        namespace = patsy.EvalEnvironment.capture(depth + 1 + (eval_env or 0)).namespace
    elif eval_env == -1:
        namespace = {}
    else:
        raise ValueError(f"`eval_env` must be a dict or a stack depth, not {eval_env!r}.")
    names = {use.name for code in codes for use in uses(code)}
    return {name: namespace[name] for name in names if name in namespace}
