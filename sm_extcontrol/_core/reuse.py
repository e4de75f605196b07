"""Compute once what several analyses of nearly the same data have in common.

The cells of a power grid share their random numbers. Within one draw they have the same
covariates, and often the same trial or the same external controls. Inside ``reusing()``, a
``@reusable`` function that is called again with equal arguments gives its earlier result.
Anywhere else it is an ordinary function, so a single fit stores nothing.

``functools.cache`` does not serve: arrays cannot be its keys, and its results would outlive the
draw.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])


class _Cache:
    """The results of one ``reusing()`` block, by function and by the arguments' contents."""

    def __init__(self) -> None:
        self.results: dict[Hashable, Any] = {}
        self._numbers: dict[Hashable, int] = {}  # a serial number for each distinct content
        # By id. The object is kept, so that no other can be given the same id.
        self._known: dict[int, tuple[Any, int]] = {}

    def key(self, value: Any) -> Hashable:
        """Give a key that is equal for equal arrays, sequences and frozen dataclasses.

        Any other object, such as a user's learner, equals only itself.
        """
        if value is None or isinstance(value, (str, int, float)):
            return value
        if known := self._known.get(id(value)):
            return "object", known[1]
        if isinstance(value, np.ndarray):
            return value.shape, value.dtype.char, value.flags.f_contiguous, value.tobytes("A")
        if isinstance(value, slice):
            return "slice", value.start, value.stop, value.step
        if isinstance(value, (tuple, list)):
            return "sequence", *map(self.key, value)
        content: Hashable = id(value)
        if is_dataclass(value) and cast(Any, value).__dataclass_params__.frozen:
            content = id(type(value)), *(self.key(getattr(value, f.name)) for f in fields(value))
        number = self._numbers.setdefault(content, len(self._numbers))
        self._known[id(value)] = value, number
        return "object", number


_CACHE: ContextVar[_Cache | None] = ContextVar("cache", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """Keep the results of ``@reusable`` functions until the block ends."""
    token = _CACHE.set(_Cache())
    try:
        yield
    finally:
        _CACHE.reset(token)


def reused(compute: Callable[[], T], *inputs: Any) -> T:
    """Give ``compute()``, or its earlier result for equal ``inputs``.

    The inputs must name the computation, and determine its result. No caller may change the
    result. A side effect, such as a note added to a stack, happens only the first time.
    """
    if (cache := _CACHE.get()) is None:
        return compute()
    key = tuple(map(cache.key, inputs))
    if key not in cache.results:
        cache.results[key] = compute()
    return cache.results[key]


def reusable(function: Function) -> Function:
    """Make every call of a function ``reused``, with its arguments as the inputs."""
    name = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def with_reuse(*arguments: Any) -> Any:
        return reused(lambda: function(*arguments), name, *arguments)

    return cast(Function, with_reuse)
