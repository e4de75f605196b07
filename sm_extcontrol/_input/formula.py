"""Parse formulas once, and find the columns and Python names that they use."""

import ast
import builtins
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import pandas as pd
import patsy
import patsy.builtins

from .arguments import suggestion
from .columns import Column
from .frames import aligned_column, named_column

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
        return list(dict.fromkeys(code for term in self.terms for code in term))


@dataclass(frozen=True)
class Use:
    """A name in a factor's code."""

    name: str
    called: bool
    wrapped: bool  # inside C()
    factor: bool = False  # the very argument of C()


def parse(argument: str, text: Any, two_sided: bool = False) -> Formula:
    example = "Y ~ age + sex" if two_sided else "~ age + sex"
    wrong = f"`{argument}` must be a formula like {example!r}, not {text!r}."
    if not isinstance(text, str) or "~" not in text:
        raise ValueError(wrong)
    try:
        description = patsy.ModelDesc.from_formula(text)
        left, right = (
            tuple(tuple(factor.code for factor in term.factors) for term in side)
            for side in (description.lhs_termlist, description.rhs_termlist)
        )
        for term in left + right:
            for code in term:
                uses(code)
    except Exception as error:
        raise ValueError(
            f"`{argument}` cannot be parsed ({getattr(error, 'message', error)}): {text!r}. "
            'Name each term, and write a name with spaces as Q("my column").'
        ) from None
    if [len(term) for term in left] != ([1] if two_sided else []):
        raise ValueError(wrong)
    if not right:
        raise ValueError(f"`{argument}` has no terms. Write ~ 1 for an intercept alone.")
    return Formula(" ".join(text.split()), left[0][0] if two_sided else None, right)


@lru_cache(maxsize=4096)
def uses(code: str) -> tuple[Use, ...]:
    return tuple(_walk(ast.parse(code, mode="eval"), called=False, wrapped=False))


def _walk(node: ast.AST, called: bool, wrapped: bool) -> Iterator[Use]:
    if isinstance(node, ast.Name):
        yield Use(node.id, called, wrapped)
    elif isinstance(node, ast.Call):
        function = getattr(node.func, "id", None)
        if function == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            yield Use(str(node.args[0].value), False, wrapped)
            return
        yield from _walk(node.func, function is not None, wrapped)
        for k, child in enumerate((*node.args, *node.keywords)):
            plain = isinstance(child, ast.Name) or ast.unparse(child).startswith("Q(")
            for use in _walk(child, False, wrapped or function == "C"):
                yield replace(use, factor=True) if function == "C" and k == 0 and plain else use
    else:
        inner = {arg.arg for arg in node.args.args} if isinstance(node, ast.Lambda) else set()
        for loop in getattr(node, "generators", ()):
            inner |= {use.name for use in _walk(loop.target, False, False)}
        for part in ast.iter_child_nodes(node):
            yield from (use for use in _walk(part, False, wrapped) if use.name not in inner)


def unquoted(code: str) -> str:
    """Give the column's own name if ``code`` is just ``Q("its name")``."""
    node = ast.parse(code, mode="eval").body
    quoted = isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q"
    return uses(code)[0].name if quoted else code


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


def find_columns(
    codes: Iterable[str], frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> dict[str, Column]:
    """Read each variable that ``codes`` use, keyed by its name in the code."""
    found: dict[str, Column] = {}
    for use in (use for code in codes for use in uses(code)):
        name = use.name
        if name in found:
            continue
        label = None if use.called else _label(frame, name)
        if label is not None:
            found[name] = named_column(frame, label, "formula")
        elif name in namespace:
            if getattr(namespace[name], "shape", None) == (len(frame),):
                found[name] = aligned_column(frame, name, namespace[name])
        elif not (hasattr(patsy.builtins, name) or (use.called and hasattr(builtins, name))):
            if name in ("int", "float", "str", "bool"):
                continue
            remedy = (
                "Define it before the call, or pass it in `eval_env`. R's log is np.log, "
                "and factor is C."
                if use.called
                else "Check its spelling; a Python name must be in scope, or in `eval_env`."
                + suggestion(name, frame.columns)
            )
            raise ValueError(f"The formula uses {name!r}, which is not in the data. {remedy}")
    return found


def _label(frame: pd.DataFrame, name: str) -> str | None:
    if name in frame.columns:
        return name
    if name.isascii():
        return None
    # Python normalizes identifiers, so a decomposed accent or a micro sign changes.
    return next((c for c in frame.columns if unicodedata.normalize("NFKC", str(c)) == name), None)


def settle(columns: Mapping[str, Column], codes: Iterable[str]) -> dict[str, Column]:
    """Make each column numbers or levels, by how the formulas use it."""
    used = [use for code in codes for use in uses(code)]
    bare = {use.name for use in used if not use.wrapped}
    settled = {name: column.covariate(name not in bare) for name, column in columns.items()}
    for name in {use.name for use in used if use.factor} & settled.keys():
        if settled[name].levels is None:
            settled[name] = replace(settled[name], declared=True)
    return settled
