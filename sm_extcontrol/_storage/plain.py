"""Values as built-in types, so that a file outlives NumPy's and pandas' internals."""

import datetime
import importlib
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._core.notes import Note


def pack(value: Any) -> Any:
    """Reduce ``value`` to built-in types, or raise TypeError. Tuples carry a tag."""
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, list):
        return [pack(item) for item in value]
    if isinstance(value, dict):
        return {pack(key): pack(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return ("tuple", *map(pack, value))
    if isinstance(value, np.ndarray) and value.dtype.kind in "bif":
        dtype = {"b": "|b1", "i": "<i8", "f": "<f8"}[value.dtype.kind]
        return ("array", dtype, value.shape, value.astype(dtype, copy=False).tobytes("F"))
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.integer | np.bool_ | np.str_):
        return value.item()
    if isinstance(value, datetime.datetime):
        return ("timestamp", value.isoformat())
    if isinstance(value, ModuleType):
        return ("module", value.__name__)
    name = getattr(value, "__name__", "")
    if isinstance(value, np.ufunc) and getattr(np, name, None) is value:
        return ("ufunc", name)
    raise TypeError(f"{type(value).__name__} is not plain data")


def unpack(value: Any) -> Any:
    if isinstance(value, list):
        return [unpack(item) for item in value]
    if isinstance(value, dict):
        return {unpack(key): unpack(item) for key, item in value.items()}
    if not isinstance(value, tuple):
        return value
    tag, *parts = value
    if tag == "tuple":
        return tuple(map(unpack, parts))
    if tag == "array":
        dtype, shape, data = parts
        return np.frombuffer(data, dtype).reshape(shape, order="F").copy(order="F")
    if tag == "timestamp":
        return pd.Timestamp(parts[0])
    return importlib.import_module(parts[0]) if tag == "module" else getattr(np, parts[0])


def pack_index(index: Any) -> dict[str, Any]:
    """Keep row labels; one of an unusual type is kept as its text."""

    def label(value: Any) -> Any:
        try:
            return pack(value)
        except TypeError:
            return str(value)

    index = pd.Index(index) if isinstance(index, np.ndarray) else index
    numeric = isinstance(index.dtype, np.dtype) and index.dtype.kind in "if"
    labels = pack(index.to_numpy()) if numeric else list(map(label, index))
    return {"labels": labels, "names": list(map(label, index.names))}


def unpack_index(state: dict[str, Any]) -> pd.Index:
    labels, names = unpack(state["labels"]), unpack(state["names"])
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(labels, names=names)
    return pd.Index(labels, name=names[0], tupleize_cols=False)


State = dict[str, Any]


def pack_notes(notes: Iterable[Note]) -> list[State]:
    return [pack(vars(note)) for note in notes]


def unpack_notes(states: Iterable[State]) -> tuple[Note, ...]:
    return tuple(Note(**unpack(state)) for state in states)


class Fields:
    """The stored fields of some classes. One that an older file lacks gets its default."""

    def __init__(self, names: Mapping[type, str]) -> None:
        self._names = {cls: each.split() for cls, each in names.items()}

    def write(self, value: Any, **more: Any) -> Any:
        if value is None:
            return None
        if "notes" in vars(value):
            more["notes"] = pack_notes(value.notes)
        return {name: pack(getattr(value, name)) for name in self._names[type(value)]} | more

    def read(self, cls: Any, state: State | None, **more: Any) -> Any:
        if state is None:
            return None
        if "notes" in state:
            more["notes"] = unpack_notes(state["notes"])
        stored = {name: unpack(state[name]) for name in self._names[cls] if name in state}
        return cls(**stored, **more)
