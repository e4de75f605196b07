"""Write a dataclass as a dict of its named fields.

Those names are the format. If a class renames a field, translate it where it is listed.
"""

from collections.abc import Mapping
from typing import Any

from .._common.notes import Note
from .plain import pack, unpack

State = dict[str, Any]


class Fields:
    """The stored fields of some classes. One that an older file lacks gets its default."""

    def __init__(self, names: Mapping[type, str]) -> None:
        self._names = {cls: each.split() for cls, each in names.items()}

    def write(self, value: Any, **more: Any) -> Any:
        if value is None:
            return None
        if "notes" in vars(value):
            more["notes"] = [pack(vars(note)) for note in value.notes]
        return {name: pack(getattr(value, name)) for name in self._names[type(value)]} | more

    def read(self, cls: Any, state: State | None, **more: Any) -> Any:
        if state is None:
            return None
        if "notes" in state:
            more["notes"] = tuple(Note(**unpack(note)) for note in state["notes"])
        stored = {name: unpack(state[name]) for name in self._names[cls] if name in state}
        return cls(**stored, **more)
