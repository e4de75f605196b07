"""Inherited statsmodels members that would return nonsense here."""

from collections.abc import Callable
from typing import Any, NoReturn

from .._core.errors import UnavailableError

NO_LIKELIHOOD = "the estimator solves estimating equations and has no likelihood"


def method(name: str, why: str = NO_LIKELIHOOD) -> Callable[..., NoReturn]:
    """Make a method that says why it cannot work."""

    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise UnavailableError(f"`{name}` is not available: {why}.")

    refuse.__name__, refuse.__doc__ = name, f"Not available: {why}."
    return refuse


def attribute(name: str, why: str = NO_LIKELIHOOD) -> Any:
    """Make an attribute that says why it has no value."""
    return property(method(name, why))
