"""The stored form of a ``HistoricalControls``.

A stored history names one function, ``restore_history``, which must stay at this path.
"""

from collections.abc import Callable, Sequence
from typing import Any

from .._core.control_arms import ControlArms
from .._core.notes import Note
from .plain import Fields, State, pack, unpack

HISTORY_VERSION = 1
_FIELDS = Fields({ControlArms: "names family estimates variances sizes events quantity"})
Rebuild = Callable[[ControlArms, float | None, Sequence[Note]], Any]
_rebuild: Rebuild


def rebuild_history_with(function: Rebuild) -> None:
    """Register the constructor of ``HistoricalControls``, which this layer may not import."""
    global _rebuild
    _rebuild = function


def write_arms(arms: ControlArms | None) -> State | None:
    """Store the control arms of a history, a model or a fit."""
    return _FIELDS.write(arms)


def read_arms(state: State | None) -> Any:
    return _FIELDS.read(ControlArms, state)


def write_history(arms: ControlArms, tau: float | None, notes: Sequence[Note]) -> State:
    return {
        "history_version": HISTORY_VERSION,
        "arms": write_arms(arms),
        "tau": pack(tau),
        "notes": [pack(vars(note)) for note in notes],
    }


def restore_history(state: State) -> Any:
    """Rebuild a ``HistoricalControls`` from stored state."""
    if (version := state.get("history_version")) not in range(1, HISTORY_VERSION + 1):
        raise ValueError(
            f"This history has format version {version!r}, and this release reads up to "
            f"{HISTORY_VERSION}. Upgrade sm_extcontrol."
        )
    notes = [Note(**unpack(note)) for note in state["notes"]]
    return _rebuild(read_arms(state["arms"]), state["tau"], notes)
