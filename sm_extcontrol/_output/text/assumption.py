"""What summaries, reports and protocols say about drift, and about what is assumed of it."""

from dataclasses import dataclass, replace

from ..._core.options import Options
from .scale import Scale
from .wording import percent, sides, significant

DEFINITION = (
    "Drift is the effect of being a trial control rather than an external one, after the external "
    "controls are adjusted to the trial's covariates."
)
_METHOD = (
    "The primary estimate moves the robust estimate's control arm towards the adjusted external "
    "controls, whose uncertainty enters its standard error. Their weight minimizes the effect that "
    "is detectable with 80% power, and does not depend on the estimated drift. Each limit is "
    "widened by the largest bias that the bound allows (Armstrong and Koles\u00e1r 2018). As a "
    "safeguard, the p-value is never below the robust one divided by {max_inflation:g}, the "
    "interval is widened to match, and the estimate is kept within 1.28 standard errors of the "
    "robust one, or within its 80% interval if it has no standard error."
)


@dataclass(frozen=True)
class AssumptionWords:
    """The wording of one analysis's assumption. No other file knows which kind it is.

    Ask for the phrases and sentences only if it ``borrows``.
    """

    options: Options
    scale: Scale

    @property
    def borrows(self) -> bool:
        return self.options.assumption.borrows

    # Phrases

    @property
    def name(self) -> str:
        """As in "does not use the bound on drift"."""
        return "the bound on drift"

    @property
    def label(self) -> str:
        """As in "Combined (primary, bounded drift)"."""
        return "bounded drift"

    @property
    def nothing(self) -> str:
        """As in "with no bound assumed"."""
        return "no bound"

    @property
    def condition(self) -> str:
        """As in "if the drift is at most 7 metres"."""
        return f"the drift is at most {bound_text(self.scale, self.options.assumption.bound)}"

    # Sentences

    def guarantees(self, level: float) -> str:
        """State the assumption and its guarantees, for a test at ``level``, such as 0.025."""
        within, anywhere = self.options.assumption.error_limits(level)
        otherwise = f"whatever the drift, it is at most {percent(anywhere)}"
        if anywhere == 1:
            otherwise = "otherwise it has no limit"
        return (
            f"The analysis assumes that {self.condition} either way, which the trial cannot "
            f"verify. If so, the {sides(self.options.hypothesis)} type I error is at most "
            f"{percent(within)} in large samples; {otherwise}."
        )

    @property
    def method(self) -> str:
        """The paragraph for a methods section."""
        return _METHOD.format(max_inflation=self.options.assumption.max_inflation)

    @property
    def randomization(self) -> str:
        """To follow the result of a randomization test."""
        return f"It tests the robust estimate, and does not use {self.name}."

    @property
    def stepwise(self) -> str:
        """To follow p-values that are adjusted for multiplicity."""
        return "A bound in one analysis also bears on the adjusted p-values of the others."


def drift_scale(scale: Scale) -> Scale:
    """Give the scale of drift, which compares two groups even if the effect does not."""
    return replace(scale, effect=replace(scale.effect, signs=(1.0, -1.0)))


def bound_text(scale: Scale, max_drift: float) -> str:
    """Write a bound as readers see it: "7 metres", or "a factor of 1.2"."""
    size = significant(scale.shown(max_drift), 4)
    return f"a factor of {size}" if scale.effect.ratio_label else drift_scale(scale).in_units(size)
