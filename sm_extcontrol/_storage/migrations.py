"""Bring a file of an earlier format up to today's, one version at a time."""

import ast
import re
from copy import deepcopy

from .plain import State


def migrated(state: State) -> State:
    """Give today's form of a stored state. A field that it lacks is read as its default."""
    steps = [_from_version_1, _from_version_2, _from_version_3, _from_version_4]
    steps = steps[state["format_version"] - 1 :]
    if steps:
        state = deepcopy(state)
    for step in steps:
        step(state)
    return state


def _from_version_1(state: State) -> None:
    state["description"]["endpoint"] = "outcome"
    if fit := state.get("fit"):
        fit["options"]["prognostic"] = fit["prognostic"]


def _from_version_2(state: State) -> None:
    """Give fields to what version 2 kept as text, and gather the outcome's arrays."""
    about, study, fit = state["description"], state["study"], state.get("fit")
    for owner in (about, fit["estimates"]) if fit else (about,):
        owner["notes"] = [{"kind": n["kind"], "finding": n["text"]} for n in owner["notes"]]
    about["propensity"] = _propensity(about["propensity"])
    about["time"] = about.get("exposure")
    if about["endpoint"] == "survival":
        about["time"] = _time(about["outcome"])
    if study:
        study["response"] = {
            "outcome": {"y": study["y"]},
            "survival": {"time": study["y"], "event": study.get("event")},
            "rate": {"count": study["y"], "exposure": study.get("exposure")},
            "visits": study.get("visits"),
        }[about["endpoint"]]
    if fit and about["family"] == "binomial":
        for seen in (fit.get("observed") or {}).values():
            seen["events"] = round(seen["n"] * seen["mean"]) if seen["n"] else 0


def _from_version_3(state: State) -> None:
    if fit := state.get("fit"):
        fit["options"]["earlier_limits"] = True


def _from_version_4(state: State) -> None:
    if fit := state.get("fit"):
        fit["options"]["before_format_5"] = True


def _propensity(text: str) -> State:
    if text.lstrip().startswith("~"):
        return {"formula": text}
    column = re.fullmatch(r"by row \((.*)\)", text, re.DOTALL)
    return {"column": column[1]} if column else {"value": float(text)}


def _time(outcome: str) -> str:
    """Find the time in "Surv(time, event)", where arrays' names need not be Python."""
    try:
        call = ast.parse(outcome, mode="eval").body
    except SyntaxError:
        return outcome.removeprefix("Surv(").rpartition(",")[0]
    assert isinstance(call, ast.Call)
    node = call.args[0] if call.args else next(k.value for k in call.keywords if k.arg == "time")
    return str(ast.get_source_segment(outcome, node))
