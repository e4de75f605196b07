"""Pickle models and results as plain data with a format version.

A stored file names one function, ``restore``, which must stay at this path.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from . import layout
from .layout import Stored
from .migrations import migrated

__all__ = ["Storable", "Stored", "rebuild_with", "restore"]

T = TypeVar("T")
FORMAT_VERSION = 5
_rebuild: Callable[[Stored], Any]


def rebuild_with(function: Callable[[Stored], Any]) -> None:
    """Let the public classes say how they are rebuilt, so that storage need not know them."""
    global _rebuild
    _rebuild = function


class Storable:
    """Routes pickle, and so ``save`` and ``load``, through the plain format."""

    def _stored(self) -> Stored:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, tuple[dict[str, Any]]]:
        return restore, ({"format_version": FORMAT_VERSION, **layout.write(self._stored())},)

    def __copy__(self: T) -> T:
        # Not through __reduce__, which would lose a formula's local functions.
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self: Any, _: Any) -> Any:
        return self.__copy__()  # what it holds is never changed in place


class NewerFormatError(ValueError):
    """A later release wrote the file."""


def require_known_format(state: dict[str, Any]) -> None:
    """Look at the version before any other key, which a later format may lack."""
    version = state.get("format_version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise NewerFormatError(
            f"This file has format version {version!r}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade sm_extcontrol."
        )


def restore(state: dict[str, Any]) -> Any:
    """Rebuild a model or results from stored state."""
    require_known_format(state)
    return _rebuild(layout.read(migrated(state)))
