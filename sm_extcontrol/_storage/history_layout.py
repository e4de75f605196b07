"""The stored form of a ``HistoricalControls``.

A stored history names one function, ``restore_history``, which must stay at this path.
"""

from collections.abc import Callable
from typing import Any

from .._core.control_arms import ControlArms
from .plain import Fields, State, pack, pack_notes, unpack_notes

HISTORY_VERSION = 2
_FIELDS = Fields(
    {
        ControlArms: "names family estimates variances sizes events quantity visits limits "
        "raw_means effective_sizes"
    }
)
Rebuild = Callable[[ControlArms, float | None], Any]
_rebuild: Rebuild


def rebuild_history_with(function: Rebuild) -> None:
    """Register the constructor of ``HistoricalControls``, which this layer may not import."""
    global _rebuild
    _rebuild = function


def write_arms(arms: ControlArms | None) -> State | None:
    """Store the control arms of a history, a model or a fit."""
    if arms is None:
        return None
    return _FIELDS.write(arms, doubts=pack_notes(arms.doubts))


def read_arms(state: State | None) -> Any:
    if state is None:
        return None
    return _FIELDS.read(ControlArms, state, doubts=unpack_notes(state.get("doubts", [])))


def write_history(arms: ControlArms, tau: float | None) -> State:
    return {"history_version": HISTORY_VERSION, "arms": write_arms(arms), "tau": pack(tau)}


def restore_history(state: State) -> Any:
    """Rebuild a ``HistoricalControls`` from stored state."""
    if (version := state.get("history_version")) not in range(1, HISTORY_VERSION + 1):
        raise ValueError(
            f"This history has format version {version!r}, and this release reads up to "
            f"{HISTORY_VERSION}. Upgrade sm_extcontrol."
        )
    arms = state["arms"]
    if version == 1:  # it kept the doubts beside the arms
        arms = arms | {"doubts": state["notes"]}
    return _rebuild(read_arms(arms), state["tau"])
