"""What summaries, reports and protocols say about drift, and about a bound on it."""

from dataclasses import replace

from .._common.options import Options
from .._tables.drift import drift_row
from .display import Display
from .hypothesis import sides
from .scale import Scale
from .wording import level, percent, significant

DEFINITION = (
    "Drift is the effect of being a trial control rather than an external one, after the external "
    "controls are adjusted to the trial's covariates."
)
METHOD = (
    "The primary estimate moves the robust estimate's control arm towards the adjusted external "
    "controls, whose uncertainty enters its standard error. Their weight minimizes the effect that "
    "is detectable with 80% power, and does not depend on the estimated drift. Each limit is "
    "widened by the largest bias that the bound allows (Armstrong and Koles\u00e1r 2018). As a "
    "safeguard, the p-value is never below the robust one divided by {max_inflation:g}, the "
    "interval is widened to match, and the estimate is kept within 1.28 standard errors of the "
    "robust one, or within its 80% interval if it has no standard error."
)
RANDOMIZATION = "It tests the robust estimate, and does not use the bound on drift."
STEPWISE = "A bound in one analysis also bears on the adjusted p-values of the others."


def drift_scale(scale: Scale) -> Scale:
    """Give the scale of drift, which compares two groups even if the effect does not."""
    return replace(scale, effect=replace(scale.effect, signs=(1.0, -1.0)))


def bound_text(scale: Scale, max_drift: float) -> str:
    """Write a bound as readers see it: "7 metres", or "a factor of 1.2"."""
    size = significant(scale.shown(max_drift), 4)
    return f"a factor of {size}" if scale.effect.ratio_label else drift_scale(scale).in_units(size)


def error_limits(options: Options, test_level: float) -> tuple[float, float]:
    """Give the largest type I error with the drift within the bound, and with any drift."""
    return test_level, min(test_level * options.max_inflation, 1.0)


def guarantees(scale: Scale, options: Options, test_level: float) -> str:
    """State the bound and both guarantees, for a test at ``test_level``, such as 0.025."""
    assert options.max_drift is not None
    within, anywhere = error_limits(options, test_level)
    otherwise = f"whatever the drift, it is at most {percent(anywhere)}"
    if anywhere == 1:
        otherwise = "otherwise it has no limit"
    return (
        f"The analysis assumes that the drift is at most {bound_text(scale, options.max_drift)} "
        f"either way, which the trial cannot verify. If so, the {sides(options.hypothesis)} type I "
        f"error is at most {percent(within)} in large samples; {otherwise}."
    )


def estimated(shown: Display, alpha: float) -> str:
    """State the drift that a bounded fit estimated, and the weight that it gave."""
    assert shown.fit.drift is not None
    row, scale = drift_row(shown.fit, shown.fit.drift, alpha), drift_scale(shown.scale)
    size = scale.in_units(shown.effect(row.estimate))
    return (
        f"The estimated drift is {'a ratio of ' if scale.effect.ratio_label else ''}{size} "
        f"({level(alpha)} CI {shown.limits(row)}), and the external controls have "
        f"{row.weight:.0%} of the weight in the control arm."
    )
