"""The values that a user gives for the grid of a sensitivity analysis."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from .._input import arguments


def grid_values(name: str, given: Any, most: int) -> list[Any]:
    """Accept one value or several, and refuse more than ``most``, since each needs its own test."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        given = list(islice(given, most + 1))
        if len(given) > most:
            raise ValueError(
                f"`{name}` has more than {most:,} values, which is the limit. Give fewer: the "
                "point at which the conclusion changes is exact whatever the grid."
            )
    return arguments.several(name, given)
