"""The user's words for columns, levels and arms."""

import re
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any

from ..._input.columns import fold, is_number
from .terms import in_words


class Labels:
    """The ``labels`` argument, checked, for looking up the display text of a column or level.

    Each value is a text, a column's levels as a dict, or a (text, levels) pair.
    A key that names nothing is allowed, so that one dict can serve a whole study.
    """

    def __init__(self, given: Any = None) -> None:
        if not isinstance(given, Mapping | None):
            raise ValueError(f"`labels` must be a dict, not {type(given).__name__}.")
        self._texts: dict[str, str] = {}
        self._levels: dict[str, dict[str, str]] = {}
        self._column_of_code: dict[str, str] = {}
        for key, value in (given or {}).items():
            match value:
                case str():
                    self._texts[spelling(key)] = value
                case Mapping() if _all_text(value):
                    self._levels[spelling(key)] = {fold(k): text for k, text in value.items()}
                case (str() as text, Mapping() as levels) if _all_text(levels):
                    self._texts[spelling(key)] = text
                    self._levels[spelling(key)] = {fold(k): text for k, text in levels.items()}
                case _:
                    raise ValueError(
                        f"`labels` gives {key!r} the value {value!r}. Give a text, a dict of "
                        "levels and their texts, or both, as in ('Sex', {0: 'Male', 1: 'Female'})."
                    )

    def get(self, name: str) -> str | None:
        return self._texts.get(spelling(name))

    def without(self, name: str) -> "Labels":
        """Give a copy that has no text for ``name``."""
        rest = copy(self)
        rest._texts = {key: text for key, text in self._texts.items() if key != spelling(name)}
        return rest

    def column(self, name: str) -> str:
        return self.get(name) or name

    def has_levels(self, column: str) -> bool:
        return spelling(column) in self._levels

    def level(self, column: str, level: Any) -> str | None:
        """Give a level's text, if it has one."""
        key, own = spelling(level), self._levels.get(spelling(column), {})
        if fold(level) in own:
            return own[fold(level)]
        # A code such as 1 means one thing for sex and another for the arm.
        if key in self._texts and is_number(key):
            first_column = self._column_of_code.setdefault(key, column)
            if first_column != column:
                raise ValueError(
                    f"In `labels`, {key} could be a level of {first_column!r} or of {column!r}. "
                    "Give levels under their column, as in {'sex': {0: 'Male', 1: 'Female'}}."
                )
        return self._texts.get(key)

    def require_no_bare_codes(self, expression: str, levels: Iterable[Any]) -> None:
        """Refuse a code's label that could be meant for an expression or for its column."""
        own = self._levels.get(spelling(expression), {})
        for level in levels:
            if is_number(key := spelling(level)) and key in self._texts and fold(level) not in own:
                raise ValueError(
                    f"In `labels`, {key} could be a value of {expression!r} or of the column that "
                    f"it is computed from. Give the levels under {expression!r}, or reverse the "
                    "scale with I(-column), which keeps the column's own codes."
                )

    def expression(self, code: str) -> str:
        """Give a formula's factor its own label, or else describe it by its columns' labels."""
        return self.get(code) or in_words(code, self.get)


def _all_text(levels: Mapping[Any, Any]) -> bool:
    return all(isinstance(text, str) for text in levels.values())


def spelling(key: Any) -> str:
    """Normalize a key, so that 1, 1.0 and True match, and spacing and quotes do not matter."""
    if not isinstance(key, str):
        return fold(key)
    return re.sub(r"\s*([^\w\s])\s*", r"\1", key.replace('"', "'"))
