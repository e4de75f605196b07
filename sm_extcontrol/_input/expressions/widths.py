"""Refuse an over-wide design before any time or memory is spent on it."""

import math
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

MAX_COLUMNS = 1000
# A formula may subtract terms, so a part of it may have more than the whole.
_MAX_TERMS = 2 * MAX_COLUMNS


def require_narrow(argument: str, width: int, widest: str = "") -> None:
    if width > MAX_COLUMNS:
        raise ValueError(
            f"`{argument}` would have at least {width} columns; the limit is {MAX_COLUMNS}."
            f"{widest} Remove identifiers and interactions, or merge levels."
        )


def require_few_terms(argument: str, node: Any) -> set[frozenset[str]]:
    """Expand patsy's parse tree, giving up as soon as it has too many terms."""

    def crossed(left: set[frozenset[str]], right: set[frozenset[str]]) -> set[frozenset[str]]:
        terms: set[frozenset[str]] = set()
        for term in left:
            terms |= {term | other for other in right}
            if len(terms) > _MAX_TERMS:
                require_narrow(argument, len(terms))
        return terms

    if not node.args:
        return {frozenset([node.token.extra])} if node.type == "PYTHON_EXPR" else set()
    left, *others = (require_few_terms(argument, part) for part in node.args)
    right = others[0] if others else set()
    if node.type == "**":
        power, terms = str(getattr(node.args[1].token, "extra", "")), left
        for _ in range(min(int(power), len(left)) - 1 if power.isdigit() else 0):
            terms = crossed(terms, left)
        return terms
    if node.type == ":":
        return crossed(left, right)
    if node.type == "-":
        return left - right
    return left | right | (crossed(left, right) if node.type == "*" else set())


def require_few_columns(
    argument: str,
    terms: Iterable[tuple[str, ...]],
    numeric: Mapping[str, int],
    levels: Mapping[str, int],
) -> None:
    """Count the columns that patsy would give the terms, and refuse too many.

    A term brings with it every lower-order interaction of its categorical factors.
    """
    widths = {**numeric, **{code: max(count - 1, 1) for code, count in levels.items()}}
    widest = f" Its widest factor is {max(widths, key=widths.__getitem__)!r}."
    counted, total = set(), 0
    for term in terms:
        numeric_codes = [code for code in term if code in numeric]
        categorical_codes = [code for code in term if code in levels]
        for size in range(len(categorical_codes), -1, -1):
            for some in combinations(categorical_codes, size):
                if (part := frozenset([*numeric_codes, *some])) not in counted:
                    counted.add(part)
                    total += math.prod(widths[code] for code in part)
                    require_narrow(argument, total, widest)
