"""The stored keys of several fits. Each fit is stored as it is on its own.

Such a file names one function, ``restore_joint``, which must stay at this path.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from .._analyses.joint import Joint, Member
from .._core.errors import Failure
from .._core.notes import Note
from . import FORMAT_VERSION, layout, require_known_format, restore
from .layout import Stored
from .migrations import migrated
from .plain import State, pack, unpack

_rebuild: Callable[[Joint, dict[Any, Any]], Any]


def rebuild_joint_with(function: Callable[[Joint, dict[Any, Any]], Any]) -> None:
    """Let the public class say how it is rebuilt, so that storage need not know it."""
    global _rebuild
    _rebuild = function


def write_joint(joint: Joint, fits: Mapping[Any, Stored]) -> State:
    overall = joint.overall and Stored(joint.overall.description, "", None, None, joint.overall)
    return {
        "format_version": FORMAT_VERSION,
        "members": [_write_member(member, fits.get(member.name)) for member in joint.members],
        "correlation": pack(joint.correlation),
        "overall": overall and layout.write(overall),
        "remarks": [pack(vars(note)) for note in joint.remarks],
    }


def _write_member(member: Member, stored: Stored | None) -> State:
    try:
        name = pack(member.name)
    except TypeError:
        raise ValueError(
            f"The name {member.name!r} cannot be saved. Name the analyses by text or numbers."
        ) from None
    plain = isinstance(member.level, str | int | float | None)
    return {
        "name": name,
        "results": stored and layout.write(stored),
        "counts": pack(member.counts),
        "column": member.column,
        "level": pack(member.level) if plain else str(member.level),
        "why_no_fit": member.why_no_fit and asdict(member.why_no_fit),
    }


def restore_joint(state: State) -> Any:
    """Rebuild a ``JointResults`` from stored state."""
    require_known_format(state)
    version, members, results = {"format_version": state["format_version"]}, [], {}
    for own in state["members"]:
        name, fit, sha256 = unpack(own["name"]), None, None
        if own["results"]:
            results[name] = restore(version | own["results"])
            fit, sha256 = results[name]._fit, own["results"]["sha256"]
        why = own["why_no_fit"] and Failure(**own["why_no_fit"])
        members.append(Member(name, fit, own["counts"], sha256, own["column"], own["level"], why))
    overall = state["overall"] and layout.read(migrated(version | state["overall"])).fit
    remarks = tuple(Note(**unpack(note)) for note in state["remarks"])
    return _rebuild(Joint(tuple(members), unpack(state["correlation"]), overall, remarks), results)
