"""Inherited statsmodels members that would return nonsense here."""

from collections.abc import Callable
from typing import Any, NoReturn

from .._core.errors import UnavailableError

NO_LIKELIHOOD = "the estimator solves estimating equations and has no likelihood"
_REFUSALS: list[Callable[..., NoReturn]] = []


def method(name: str, why: str = NO_LIKELIHOOD) -> Callable[..., NoReturn]:
    """Make a method that says why it cannot work."""

    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise UnavailableError(f"`{name}` is not available: {why}.")

    refuse.__name__, refuse.__doc__ = name, f"Not available: {why}."
    _REFUSALS.append(refuse)
    return refuse


def attribute(name: str, why: str = NO_LIKELIHOOD) -> Any:
    """Make an attribute that says why it has no value."""
    return property(method(name, why))


def other_members(self: object) -> list[str]:
    """Serve as ``__dir__``, so that tab completion does not offer a member that always refuses."""
    members = {name: getattr(type(self), name, None) for name in object.__dir__(self)}
    functions = {name: getattr(member, "fget", member) for name, member in members.items()}
    return [name for name, function in functions.items() if function not in _REFUSALS]
