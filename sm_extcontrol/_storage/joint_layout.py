"""The stored form of a ``JointResults``. Each of its fits is stored as a single fit is.

A stored file names one function, ``restore_joint``, which must stay at this path.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from .._analyses.joint import Joint, Member
from .._core.errors import Failure
from . import FORMAT_VERSION, layout, require_known_format, restore
from .layout import Stored
from .migrations import migrated
from .plain import State, pack, pack_notes, unpack, unpack_notes

_rebuild: Callable[[Joint, dict[Any, Any]], Any]


def rebuild_joint_with(function: Callable[[Joint, dict[Any, Any]], Any]) -> None:
    """Register the constructor of ``JointResults``, which this layer may not import."""
    global _rebuild
    _rebuild = function


def write_joint(joint: Joint, fits: Mapping[Any, Stored]) -> State:
    overall = joint.overall and Stored(joint.overall.description, "", None, None, joint.overall)
    return {
        "format_version": FORMAT_VERSION,
        "members": [_write_member(member, fits.get(member.name)) for member in joint.members],
        "correlation": pack(joint.correlation),
        "overall": overall and layout.write(overall),
        "remarks": pack_notes(joint.remarks),
    }


def _write_member(member: Member, stored: Stored | None) -> State:
    try:
        name = pack(member.name)
    except TypeError:
        raise ValueError(
            f"The name {member.name!r} cannot be saved. Name the analyses by text or numbers."
        ) from None
    is_builtin = isinstance(member.level, str | int | float | None)
    return {
        "name": name,
        "results": stored and layout.write(stored),
        "counts": pack(member.counts),
        "column": member.column,
        "level": pack(member.level) if is_builtin else str(member.level),
        "why_no_fit": member.why_no_fit and asdict(member.why_no_fit),
    }


def restore_joint(state: State) -> Any:
    """Rebuild a ``JointResults`` from stored state."""
    require_known_format(state)
    version, members, results = {"format_version": state["format_version"]}, [], {}
    for member in state["members"]:
        name, fit, sha256 = unpack(member["name"]), None, None
        if member["results"]:
            results[name] = restore(version | member["results"])
            fit, sha256 = results[name]._fit, member["results"]["sha256"]
        failure = member["why_no_fit"] and Failure(**member["why_no_fit"])
        members.append(
            Member(name, fit, member["counts"], sha256, member["column"], member["level"], failure)
        )
    overall = state["overall"] and layout.read(migrated(version | state["overall"])).fit
    remarks = unpack_notes(state["remarks"])
    return _rebuild(Joint(tuple(members), unpack(state["correlation"]), overall, remarks), results)
