"""One estimator's result as a flat row, for ``answer`` and ``results_table``."""

from typing import Any

import numpy as np

from .._analyses.fit import SummaryLevelFit
from .._core.families import POISSON
from .._core.options import visit_name
from .._core.rows import ARMS
from .._input import arguments
from .text.display import Display


def answer_row(fit: SummaryLevelFit, alpha: float, estimator: str = "combined") -> dict[str, Any]:
    """Give the fields that docs/tables.md lists. Ratios are ratios, not logarithms.

    A field has the name of a column of ``summary_frame`` only if it has the same number.
    """
    alpha = arguments.number("alpha", alpha, 0, 1)
    effect, options, shown = fit.effect, fit.options, Display(fit)
    assumes = shown.borrows and estimator == "combined"
    robust = _result(fit, alpha, "robust" if assumes else estimator)
    result = _result(fit, alpha, estimator)
    return {
        "outcome": fit.description.outcome,
        "measure": effect.measure,
        "horizon": float(options.at) if effect.horizon and options.at is not None else np.nan,
        "visit": ", ".join(map(visit_name, fit.analysed_visits)),
        **result,
        "conf_level": 1 - alpha,
        "alternative": options.alternative,
        "null_value": _natural(fit, options.null),
        "assumption": shown.assumption.all_conditions if assumes else "none",
        **{f"robust_{key}": value for key, value in robust.items()},
        "mean_type": effect.mean_label or "",
        **{
            f"{key}_{arm}": value
            for arm in ARMS
            for key, value in _arm(fit, alpha, estimator, arm).items()
        },
        "n_external": fit.counts["external"],
    }


def _natural(fit: SummaryLevelFit, value: float) -> float:
    """Undo the logarithm, if the effect is a ratio."""
    with np.errstate(over="ignore"):
        return float(np.exp(value) if fit.effect.ratio_label else value)


def _result(fit: SummaryLevelFit, alpha: float, estimator: str) -> dict[str, float]:
    """Give one estimator's estimate, confidence limits and p-value."""
    test = fit.estimates.test(estimator)
    lower, upper = test.interval(alpha)
    return {
        "value": _natural(fit, test.estimate),
        "lower": _natural(fit, lower),
        "upper": _natural(fit, upper),
        "pvalue": float(test.pvalue(fit.options.hypothesis)),
    }


def _arm(fit: SummaryLevelFit, alpha: float, estimator: str, arm: str) -> dict[str, float]:
    """Give one arm's mean under ``estimator``, and its counts. What does not apply is NaN."""
    mean = lower = upper = np.nan
    if fit.effect.has_means:
        test = fit.estimates.mean_test(fit.mean_name(arm, estimator))
        mean, (lower, upper) = test.estimate, test.interval(alpha)
    observed = (fit.observed or {}).get(arm, {})
    events = observed.get("events", np.nan)
    if "mean" in observed and fit.description.endpoint.family is POISSON:
        events = round(observed["n"] * observed["mean"], 6)  # a count keeps only its mean
    return {
        "mean": float(mean),
        "lower": float(lower),
        "upper": float(upper),
        "n": fit.counts[arm],
        "n_observed": observed.get("n", np.nan),
        "events": events,
    }
