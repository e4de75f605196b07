"""Check what ``fit`` is told to assume of the external controls."""

from typing import Any

from .._core.assumption import Assumption
from .._core.effects import Effect
from .._core.notes import Note
from .._core.options import Options
from .arguments import number


def read_assumption(raw: Options, effect: Effect) -> Assumption:
    """Check the assumption in ``raw``, which has the arguments as the user gave them."""
    bound = None if raw.max_drift is None else drift_bound("max_drift", raw.max_drift, effect)
    assumption = Assumption(
        bound, _heterogeneity(raw.heterogeneity), _max_inflation(raw.max_inflation)
    )
    if assumption.borrows and not raw.cross_fit:
        raise ValueError(
            f"Borrowing by {assumption.arguments} builds on the cross-fitted estimate. Add "
            "cross_fit=True."
        )
    return assumption


def idle_assumption_notes(options: Options) -> list[Note]:
    """Warn of an idle ``max_inflation``. After a cross-fit, ``drift_sensitivity`` can use it."""
    if options.cross_fit or options.assumption == Assumption():
        return []
    finding = "`max_inflation` limits what an assumption can do, so here it does nothing."
    remedy = "Remove it, or give `max_drift` or `heterogeneity` with cross_fit=True."
    return [Note("data", finding, remedy)]


def _heterogeneity(value: Any) -> float | str | None:
    if value is None or (isinstance(value, str) and value == "estimate"):
        return value
    if isinstance(value, str | bool) or number("heterogeneity", value) < 0:
        raise ValueError(
            f"`heterogeneity` is {value!r}. Give 'estimate', or a prespecified SD between control "
            "arms of zero or more: of log odds for a risk, of logarithms for a rate or a hazard, "
            "and otherwise in the outcome's units."
        )
    return float(value)


def drift_bound(name: str, value: Any, effect: Effect) -> float:
    """Check a bound on the size of the drift, on the scale of ``effect``."""
    if number(name, value) < 0:
        remedy = " For a ratio of 0.8 or 1.25, give np.log(1.25)." if effect.ratio_label else ""
        raise ValueError(
            f"`{name}` is {value:g}, but it bounds the drift's size in both directions. Give zero "
            f"or more.{remedy}"
        )
    if effect.proportion and not effect.ratio_label and value >= 1:
        raise ValueError(
            f"`{name}` is {value:g}, but a drift in this effect lies between -1 and 1. Give a "
            "proportion, such as 0.05 for 5 percentage points."
        )
    return float(value)


def _max_inflation(value: Any) -> float:
    if number("max_inflation", value) < 1:
        raise ValueError(
            f"`max_inflation` is {value:g}, but it multiplies the test's level, so it must be 1 "
            "or more. For a worst error of 0.10 at a level of 0.025, give 4."
        )
    return float(value)
