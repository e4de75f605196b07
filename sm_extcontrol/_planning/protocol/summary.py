"""The opening: the size to randomize, the patients saved, and the risks."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._analyses.sequential import information_unit
from ..._core.arrays import Array, Mask
from ..._core.notes import series
from ..._core.numbers import counted, number, share
from ..._output.report.document import Block, Paragraph
from ..._output.text.table import Table
from ..._output.text.wording import percent, sentence_case, sides
from ..axes import alternatives
from ..search import Size
from ..size_range import LEVEL
from .findings import Findings
from .rates import rate_cell


def blocks(found: Findings) -> list[Block]:
    assumed = Paragraph(_assumption(found))
    if found.search is None:
        return [Paragraph(_operating_characteristics(found), lead=True), assumed]
    opening = Paragraph(_recommendation(found, found.search.target), lead=True)
    return [
        opening,
        Paragraph(_basis(found)),
        assumed,
        Paragraph(_operating_characteristics(found)),
        _sizes(found),
    ]


def external_controls(found: Findings, counts: Iterable[float]) -> str:
    """Write "300 external controls", with their sources, or "the control arms of 8 studies"."""
    sources, counts = found.scenario.control_arms, sorted(counts)
    if sources is not None and not any(counts):
        return f"the control arms of {len(sources):,} earlier studies"
    text = f"{series((f'{n:,}' for n in counts), 'or')} external controls"
    return text if sources is None else f"{text} from {len(sources):,} sources"


def _level(found: Findings) -> str:
    text = f"a {sides(found.options.hypothesis)} significance level of {percent(found.alpha)}"
    if not (null := found.options.null):
        return text
    return f"{text}, against a margin of {alternatives(found.scale, [null])}"


def _patients(size: Size) -> int:
    return size.design.plan.n_trial


def _recommendation(found: Findings, target: float) -> str:
    borrowing, plan = found.sizes["combined"], found.sizes["combined"].design.plan
    effect = alternatives(found.own_scale, [found.scenario.plan.true_effect])
    text = (
        f"The target is a power of {percent(target)} for a true "
        f"{found.measure(found.scenario.estimand)} of {effect}, at {_level(found)}."
    )
    if not borrowing.reached:
        return f"{text} No trial of up to {plan.n_trial:,} patients reached it."
    treated, control = (found.labels.get(arm) or arm for arm in ("treated", "control"))
    text += (
        f" The recommended size is {plan.n_trial:,} randomized patients: {plan.n_treated:,} "
        f"in the {treated} arm and {plan.n_control:,} in the {control} arm."
    )
    trial_only = [
        found.sizes[name] for name in found.scenario.trial_only_methods if name in found.sizes
    ]
    if trial_only:
        name = "the better of two analyses" if len(trial_only) > 1 else "an analysis"
        text += " " + saving(borrowing, trial_only, f"{name} of covariance (ANCOVA)")
    elif not found.scenario.trial_only_methods and "robust" in found.sizes:
        text += " " + saving(borrowing, [found.sizes["robust"]], "the trial")
    return text + _early_stop(found) + _size_range(borrowing) + _price(found)


def _price(found: Findings) -> str:
    """Give the greatest type I error that borrowing can have, to set beside its saving."""
    worst = found.options.assumption.error_limits(found.alpha)[1]
    if not (found.assumption.borrows and worst < 1):
        return ""
    return f" With enough drift, borrowing can raise the type I error to {percent(worst)}."


def saving(borrowing: Size, trial_only: list[Size], name: str) -> str:
    """Compare the size with borrowing with the smallest trial-only size, called ``name``."""
    reached = [size for size in trial_only if size.reached]
    if not reached:
        return f"Without external controls, {name} does not reach the target."
    better = min(reached, key=_patients)
    needed, saved = _patients(better), _patients(better) - _patients(borrowing)
    text = f"Without external controls, {name} needs {needed:,}, so "
    if saved <= 0:
        return text + "borrowing saves no patients."
    text += f"borrowing saves {counted(saved, 'patient')} ({share(saved / needed, 0)})."
    if saved < 2 * math.hypot(borrowing.error, better.error):
        text += " That saving is within the error of the simulation."
    return text


def _size_range(size: Size) -> str:
    if not size.low < size.high:  # NaN with no registry
        return ""
    return (
        " The size rests on estimates from the external data, whose sampling error gives it an "
        f"{percent(LEVEL)} range of {size.low:,.0f} to {size.high:,.0f} patients."
    )


def _early_stop(found: Findings) -> str:
    design, row = found.trials.job.design, found.main_row
    if design is None or design.looks == 1:
        return ""
    unit = information_unit(found.scenario.endpoint).phrase
    counts = series(f"{n:,}" for n in found.trials.look_sizes(found.design_of(row)))
    return (
        f" Each size is a maximum. The trial is analysed at {counts} "
        f"{unit}, and may stop early: it is expected to randomize "
        f"{number(row['expected_size'], 0)} patients at the true effect, and "
        f"{number(row['expected_size_null'], 0)} under the null hypothesis."
    )


def _basis(found: Findings) -> str:
    """State the one set of assumptions that the sizes are for; the grid may vary them."""
    plan = found.scenario.plan
    return (
        f"The sizes are for a trial with {external_controls(found, [plan.n_external])}, "
        f"{found.drift.case(plan.drift)}."
    )


def _assumption(found: Findings) -> str:
    if not found.assumption.borrows:
        return found.drift.definition
    text = f"{found.drift.definition} {found.assumption.guarantees(found.alpha)}"
    robust = found.sizes.get("robust")
    if robust and robust.reached and found.scenario.trial_only_methods:
        text += f" With nothing assumed, the trial would need {_patients(robust):,} patients."
    return text


def _sizes(found: Findings) -> Table:
    assert found.search is not None
    header, rows = ["Method"], []
    for method, size in found.sizes.items():
        patients = f"{_patients(size):,}"
        if 0 < size.error < math.inf:
            patients += f" ({size.error:.1f})"
        cells = {"Patients": patients}
        cells |= found.arms(size.design) | (found.events(size.design) if size.reached else {})
        cells["Power (%)"] = rate_cell(size.power, None if size.is_exact else size.power_error)
        header = max(header, ["Method", *cells], key=len)
        rows.append([found.name(method), *(cells.values() if size.reached else ["Not reached"])])
    caption = f"Patients to randomize for a power of {percent(found.search.target)}"
    if found.sizes["combined"].is_exact:
        return Table(f"{caption}.", header, rows)
    note = (
        "These powers are read from a curve fitted to a separate simulation, at several sizes. So "
        "they can differ by Monte Carlo error from those given elsewhere for the same design."
    )
    return Table(f"{caption} (Monte Carlo standard error).", header, rows, note)


def _operating_characteristics(found: Findings) -> str:
    """Give the main method's power and type I error, for any recommended trial."""
    own = found.featured[found.featured["method"] == found.main_method]
    powered = [found.trials.has_power(found.design_of(row)) for _, row in own.iterrows()]
    own = own.assign(power=own["power"].where(powered))
    sizes = series((f"{n:,}" for n in sorted(own["n_trial"])), "or")
    text = (
        f"Trials of {sizes} randomized patients were simulated {found.trials.reps:,} times in each "
        "setting, and"
    )
    if found.is_exact:
        text = f"Power and type I error were computed exactly for {sizes} randomized patients,"
    text += (
        f" analysed by the method “{found.name(found.main_method)}”"
        f"{'' if found.search else f' at {_level(found)}'}."
    )
    fixed, cases = own.dropna(subset="drift"), {found.drift.average: own[own["drift"].isna()]}
    drift, edges, caveat = found.scenario.plan.drift, found.axes["drift"].edges, ""
    if found.recommended and drift is not None:
        cases[found.drift.case(drift)] = own[own["drift"] == drift]
    if edges:
        beyond, at_both_edges = _beyond(fixed["drift"].to_numpy(), np.array(edges))
        limit = found.assumption.limit
        cases |= {f"within {limit}": fixed[~beyond], f"beyond {limit}": fixed[beyond]}
        if not at_both_edges:
            caveat = (
                f" The {found.how} does not include both edges of {limit}, where the risks within "
                "it are greatest."
            )
    elif len(fixed):
        cases[found.drift.cases(fixed["drift"].min(), fixed["drift"].max())] = fixed
    verb = "is" if found.is_exact else "was"
    for case, rows in cases.items():
        text += f" {sentence_case(case)}, the {_rates_text(rows, verb)}." if len(rows) else ""
    closing = _greatest_error(found) if found.is_exact else _monte_carlo_caveat(found, own)
    averaged = own["drift"].isna().any()
    truncation = found.design_of(found.main_row).truncation_text if averaged else ""
    return f"{text}{closing}{caveat} {truncation}".rstrip()


def _greatest_error(found: Findings) -> str:
    """Give the peak of the exact curve of type I error, which a table can miss."""
    errors = found.curves[found.main_method]["type1_error"].dropna()
    if errors.empty:
        return ""
    size = "" if found.recommended else f" with {found.main_row['n_trial']:,} patients"
    return (
        f" Over all true control proportions, the greatest type I error{size} is "
        f"{share(errors.max())}, at a proportion of {percent(errors.idxmax())}."
    )


def _monte_carlo_caveat(found: Findings, rows: pd.DataFrame) -> str:
    """Say so if Monte Carlo error could explain a type I error above the guaranteed limit."""
    cap, reps = found.options.assumption.error_limits(found.alpha)[1], found.trials.reps
    margin = 2 * math.sqrt(cap * (1 - cap) / reps)
    if not (found.assumption.borrows and cap < rows["type1_error"].max() <= cap + margin):
        return ""
    return f" In this many draws, a true error of {percent(cap)} can show as {share(cap + margin)}."


def _beyond(drifts: Array, edges: Array) -> tuple[Mask, bool]:
    """Mark the drifts that lie beyond an edge, and say whether each edge is among the drifts."""
    drifts = drifts[:, None]
    at_edge = np.isclose(drifts, edges, rtol=1e-3)
    outside = ~at_edge & (np.abs(drifts) > np.abs(edges)) & (drifts * edges >= 0)
    return np.asarray(outside.any(axis=1)), bool(at_edge.any(axis=0).all())


def _rates_text(rows: pd.DataFrame, verb: str) -> str:
    error = f"type I error {verb} {_range_text(rows['type1_error'])}"
    if rows["power"].isna().all():
        return error
    return f"power {verb} {_range_text(rows['power'])} and the {error}"


def _range_text(shares: pd.Series) -> str:
    if shares.isna().all():
        return "not estimable"
    low, high = share(shares.min()), share(shares.max())
    return low if low == high else f"{low} to {high}"
