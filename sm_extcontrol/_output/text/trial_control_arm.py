"""The trial's own control arm, on the scale of the earlier studies that it is plotted beside."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._analyses.fit import SummaryLevelFit
from ..._core.control_arms import ControlArms
from ..._core.families import BINOMIAL, GAUSSIAN, POISSON
from .display import Display
from .history import HistoryDisplay
from .wording import significant

_NAME = "This trial's control arm"


class TrialControlArm(NamedTuple):
    name: str
    size: str  # in the form of ``HistoryDisplay.sizes``
    values: list[float]  # the estimate and its limits, as shown


def trial_control_arm(shown: Display, history: HistoryDisplay) -> TrialControlArm | None:
    """Give the control arm's result with nothing borrowed; None if the fit does not hold it.

    A proportion or a mean with no missing outcome is shown as observed, with the same kind of
    interval as the earlier studies. Any other result is the robust estimate.
    """
    fit, observed = shown.fit, (shown.fit.observed or {}).get("control", {})
    n, name = fit.counts["control"], _NAME
    size = f"{n:,}"
    if history.arms.scale is POISSON:
        size = significant(observed.get("exposure", n), 6)
    if history.arms.events is not None and "events" in observed and not shown.incomplete:
        size = f"{observed['events']:,.0f}/{size}"
    if arm := _as_observed(shown, history.arms):
        values = arm.observed(history.alpha)[0]
    elif fit.effect.has_means:
        row = "control_robust" if shown.borrows else "control_combined"
        values = fit.means(history.alpha).loc[row, ["estimate", "ci_lower", "ci_upper"]]
        name += ", estimated"
    elif fit.drift is not None:
        values = _against_external(fit, history.alpha)
    else:
        return None
    return TrialControlArm(name, size, [history.factor * float(value) for value in values])


def _as_observed(shown: Display, earlier: ControlArms) -> ControlArms | None:
    """Summarize the control arm as a publication would, if its outcomes are all observed."""
    observed = (shown.fit.observed or {}).get("control", {})
    if shown.incomplete or observed.get("n", 0) < 2:
        return None
    n = np.array([observed["n"]], float)
    if earlier.scale is BINOMIAL:
        return ControlArms.of_risks((_NAME,), np.array([observed["events"]], float), n)
    if earlier.scale is GAUSSIAN and "sd" in observed:
        mean, variance = np.array([observed["mean"]]), observed["sd"] ** 2 / n
        return ControlArms((_NAME,), GAUSSIAN.name, mean, variance, n)
    return None


def _against_external(fit: SummaryLevelFit, alpha: float) -> np.ndarray:
    """Compare the trial's controls with all external patients: the estimate and its limits.

    This is the studies' scale if the effect has no arm means, as a hazard ratio has none. The drift
    is this comparison, minus the studies' prediction if one is used. As for each source, the
    variance comes from the arm's own patients alone.
    """
    assert fit.drift is not None
    moments, contrast = fit.drift.moments, np.array([0.0, 1.0, -1.0])
    estimate = contrast @ moments.means + (fit.prediction.mean if fit.prediction else 0.0)
    std_err = np.sqrt(moments.shares(contrast)[:2].sum())
    return estimate - ndtri(alpha / 2) * std_err * np.array([0, -1, 1])
