"""The opening: the size to randomize, the patients saved, and the risks."""

import math

import numpy as np
import pandas as pd

from ..._core.notes import series
from ..._core.numbers import counted
from ..._output.report.document import Block, Paragraph
from ..._output.text.table import Table
from ..._output.text.wording import percent, sides
from ..axes import alternatives
from ..scenario import ANCOVAS
from ..search import Size
from .findings import Findings


def blocks(found: Findings) -> list[Block]:
    bound = [] if not found.options.assumption.borrows else [Paragraph(_bound(found))]
    if not found.sizes:
        return [Paragraph(_in_the_grid(found), lead=True), *bound]
    opening = [Paragraph(_recommendation(found), lead=True), Paragraph(_basis(found))]
    return [*opening, *bound, _sizes(found), Paragraph(_in_the_grid(found))]


def _level(found: Findings) -> str:
    return f"a {sides(found.options.hypothesis)} significance level of {percent(found.alpha)}"


def _patients(size: Size) -> int:
    return size.design._plan.n_trial


def _recommendation(found: Findings) -> str:
    assert found.target is not None
    ours, plan = found.sizes["combined"], found.sizes["combined"].design._plan
    text = f"The target is a power of {percent(found.target)}, at {_level(found)}."
    if not ours.reached:
        return f"{text} No trial of up to {plan.n_trial:,} patients reached it."
    treated, control = (found.labels.get(arm) or arm for arm in ("treated", "control"))
    return (
        f"{text} The recommended size is {plan.n_trial:,} randomized patients: {plan.n_treated:,} "
        f"in the {treated} arm and {plan.n_control:,} in the {control} arm. "
        + saving(ours, [found.sizes[name] for name in ANCOVAS])
    )


def saving(ours: Size, ancovas: list[Size]) -> str:
    """Compare our size with the smaller of the ANCOVAs' sizes."""
    reached = [size for size in ancovas if size.reached]
    if not reached:
        return "No analysis of covariance (ANCOVA) of the trial alone reached the target."
    better = min(reached, key=_patients)
    needed, saved = _patients(better), _patients(better) - _patients(ours)
    text = (
        f"Without external controls, the better of two analyses of covariance (ANCOVA) needs "
        f"{needed:,}, so "
    )
    if saved <= 0:
        return text + "borrowing saves no patients."
    text += f"borrowing saves {counted(saved, 'patient')} ({saved / needed:.0%})."
    if saved < 2 * math.hypot(ours.error, better.error):
        text += " That saving is within the error of the simulation."
    return text


def _basis(found: Findings) -> str:
    """State the one set of assumptions that the sizes are for; the grid may vary them."""
    scenario, scale = found.trials.scenario, found.own_scale
    plan = scenario._plan
    drifted = f"a drift of {alternatives(scale, [plan.drift])}" if plan.drift else "no drift"
    return (
        f"The sizes are for a true {found.measure(scenario._estimand)} of "
        f"{alternatives(scale, [plan.true_effect])}, with {plan.n_external:,} external controls "
        f"and {drifted}. {found.drift_direction}"
    )


def _bound(found: Findings) -> str:
    text = found.assumption.guarantees(found.alpha)
    robust = found.sizes.get("robust")
    if robust and robust.reached:
        text += f" Without that assumption, the trial would need {_patients(robust):,} patients."
    return text


def _sizes(found: Findings) -> Table:
    assert found.target is not None
    header, rows = [], []
    for method, size in found.sizes.items():
        patients = f"{_patients(size):,} ({size.error:.1f})"
        cells = {"Patients": patients if math.isfinite(size.error) else f"{_patients(size):,}"}
        cells |= found.arms(size.design)
        if (events := size.design._expected_events()) is not None:
            cells["Expected events"] = f"{events:,.0f}"
        cells["Power (%)"] = f"{100 * size.power:.1f} ({100 * size.power_error:.1f})"
        header = ["Method", *cells]
        rows.append([found.name(method), *(cells.values() if size.reached else ["Not reached"])])
    caption = (
        f"Patients to randomize for a power of {percent(found.target)} (Monte Carlo standard "
        "error)."
    )
    note = (
        "These powers are read from a curve fitted to a separate simulation, at several sizes. So "
        "they can differ by Monte Carlo error from those given elsewhere for the same design."
    )
    return Table(caption, header, rows, note)


def _in_the_grid(found: Findings) -> str:
    """Give the range of the main method's power and type I error, either side of any bound."""
    method = "combined" if "combined" in found.methods else found.methods[0]
    own = found.table[found.table["method"] == method]
    own = own.assign(power=own["power"].where([found.trials.has_power(d) for d in found.designs]))
    sizes = series((f"{n:,}" for n in sorted(found.values("n_trial"))), "or")
    text = (
        f"Trials of {sizes} randomized patients were simulated under the assumptions below, and "
        f"analysed by the method “{found.name(method)}” at {_level(found)}."
    )
    if not found.options.assumption.borrows:
        return f"{text} {'Over these designs, the' if len(own) > 1 else 'The'} {_ranges(own)}."
    # For each edge of the bound, how far each drift lies outside it. It is 0 at the edge.
    drifts, edges = own["drift"].to_numpy()[:, None], np.array(found.axes["drift"].edges)
    outside = np.where(np.isclose(drifts, edges, rtol=1e-3), 0, np.abs(drifts) - np.abs(edges))
    outside[drifts * edges < 0] = -np.inf
    beyond = (outside > 0).any(axis=1)
    for where, rows in (("within", own[~beyond]), ("beyond", own[beyond])):
        if len(rows):
            text += f" With the drift {where} the bound, the {_ranges(rows)}."
    if not (outside == 0).any(axis=0).all():
        text += (
            " The drifts simulated do not include both edges of the bound, where the risks within "
            "it are greatest."
        )
    return text


def _ranges(rows: pd.DataFrame) -> str:
    error = f"type I error was {_span(rows['type1_error'])}"
    return (
        error if rows["power"].isna().all() else f"power was {_span(rows['power'])} and the {error}"
    )


def _span(shares: pd.Series) -> str:
    if shares.isna().all():
        return "not estimable"
    low, high = f"{shares.min():.1%}", f"{shares.max():.1%}"
    return low if low == high else f"{low} to {high}"
