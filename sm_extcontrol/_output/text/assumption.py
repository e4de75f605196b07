"""What summaries, reports and protocols say about drift, and about what is assumed of it."""

from dataclasses import dataclass, replace

from ..._core.assumption import Assumption
from ..._core.control_arms import UPPER_CONFIDENCE, ControlArms
from ..._core.families import BINOMIAL, GAUSSIAN, POISSON
from ..._core.inference.score import PART_OF_AN_EVENT
from ..._core.options import Options
from ..._estimators.borrowing.drift import FARTHEST
from .history import EXCHANGEABILITY
from .scale import Scale
from .wording import percent, sides, significant

DEFINITION = (
    "Drift is the effect of being a trial control rather than an external one, after the external "
    "controls are adjusted to the trial's covariates."
)
_ADJUSTED = (
    "External controls with individual patient data are adjusted to the trial's covariates before "
    "their mean is taken."
)
_STUDY_SCALES = {
    GAUSSIAN.name: "with no transformation",
    BINOMIAL.name: "as log odds, with a half added to each count",
    POISSON.name: "as logarithms, with a half added to each count",
    None: "as log odds for a proportion and as logarithms for a rate, with a half added to each "
    "count, and otherwise untransformed",
}
_NUMBERS: dict[float, str] = {2: "two", 3: "three", 4: "four", 5: "five", 10: "ten"}


@dataclass(frozen=True)
class AssumptionWords:
    """The wording of one analysis's assumption about the external controls.

    Summaries, reports and protocols take their statements of the assumption, and of its
    guarantees, from here. Output that exists for one kind of assumption only, such as the plot
    over bounds or the table of earlier studies, has its own text and asks ``Assumption``.
    The phrases and sentences have a meaning only if the analysis ``borrows``.
    """

    options: Options
    scale: Scale
    imputed: bool = False  # whether any covariate was imputed
    history: ControlArms | None = None  # the earlier control arms, if they are known
    adjusts_external: bool = True  # whether there are external patients' rows, with covariates
    zero_weight: bool = False  # whether the fit gave the external mean no weight

    @property
    def borrows(self) -> bool:
        return self._assumption.borrows

    @property
    def has_bound(self) -> bool:
        """Whether a bound on drift was stated."""
        return bool(self._assumption.edges)

    # Phrases

    @property
    def name(self) -> str:
        """As in "does not use the bound on drift"."""
        return self._by_kind("the bound on drift", "the assumption of exchangeability")

    @property
    def label(self) -> str:
        """As in "Combined (primary, bounded drift)"."""
        return self._by_kind("bounded drift", "earlier studies")

    @property
    def nothing(self) -> str:
        """As in "with no bound assumed"."""
        return "no exchangeability" if self._assumption.assumes_exchangeability else "no bound"

    @property
    def condition(self) -> str:
        """As in "if the drift is at most 7 metres"."""
        assumption, bound = self._assumption, bound_text(self.scale, self._assumption.bound)
        if not assumption.assumes_exchangeability:
            return f"the drift is at most {bound}"
        text = "the trial's control arm is exchangeable with the earlier control arms"
        if assumption.tau is not None:
            text += f" (tau = {significant(assumption.tau, 4)})"
        return f"{text}, but for a drift of at most {bound}" if assumption.edges else text

    @property
    def all_conditions(self) -> str:
        """The ``condition``, and any assumption about imputed covariates, for a table's cell."""
        also = ", and the imputed covariates are missing at random" if self.imputed else ""
        return self.condition + also

    @property
    def limit(self) -> str:
        """What ``Assumption.edges`` are the edges of, as in "within the bound on drift"."""
        return "the bound on drift"

    @property
    def needed(self) -> str:
        """A heading for the estimates that rest on the assumption."""
        return f"Needs {self._by_kind('a bound on drift', 'exchangeable studies')}"

    # Sentences

    def brief(self, level: float) -> str:
        """Give the guarantees in few words, to follow an answer that states the ``condition``."""
        within, anywhere = self._assumption.error_limits(level)
        worst = f"at most {percent(anywhere)}" if anywhere < 1 else "unlimited"
        errors = f"at most {percent(within)} if that holds, and {worst} if not"
        if self._assumption.assumes_exchangeability:
            errors = (
                f"about {percent(within)} on average if that holds, and {worst} in any one trial"
            )
        error = f"The {sides(self.options.hypothesis)} type I error is {errors}."
        return f"{error}{self._missing_at_random} {self.safeguards}"

    @property
    def subgroups(self) -> str:
        """A footnote for a table of subgroups."""
        return f"Every estimate here is robust: {self.name} does not cover a subgroup."

    @property
    def std_err(self) -> str:
        """A footnote for a table that has standard errors."""
        if self._assumption.edges:
            return "A bound on drift widens the interval, but not the SE, to allow for bias."
        return "The safeguards can move the limits, but not the SE."

    @property
    def statement(self) -> str:
        """State the assumption."""
        either_way = " either way" if self._assumption.edges else ""
        return (
            f"The analysis assumes that {self.condition}{either_way}, which the trial cannot "
            f"verify.{self._missing_at_random}"
        )

    @property
    def _missing_at_random(self) -> str:
        """The further assumption if covariates were imputed, to follow another sentence."""
        if not self.imputed:
            return ""
        return (
            " Borrowing also assumes that the imputed covariates are missing at random, given the "
            "observed covariates, and that linear predictions of them serve for the adjustment."
        )

    @property
    def caveat(self) -> str:
        """A caution to follow the evidence on the external controls; empty if none is needed."""
        return EXCHANGEABILITY if self._assumption.assumes_exchangeability else ""

    def guarantees(self, level: float) -> str:
        """State the assumption and its guarantees, for a test at ``level``, such as 0.025."""
        within, anywhere = self._assumption.error_limits(level)
        holds = f"at most {percent(within)} in large samples"
        if self._assumption.assumes_exchangeability:
            holds = f"about {percent(within)} on average over such trials, in large samples"
        otherwise = f"whatever the drift, it is at most {percent(anywhere)}"
        if anywhere == 1:
            otherwise = "otherwise it has no limit"
        error = f"If so, the {sides(self.options.hypothesis)} type I error is {holds}; {otherwise}."
        return f"{self.statement} {error} {self.safeguards}"

    @property
    def safeguards(self) -> str:
        """Say how far the answer's p-value can be from the robust estimate's."""
        factor = self._assumption.max_inflation
        size = _NUMBERS.get(factor, f"{factor:g}")
        change = "lower" if self._assumption.earlier_limits else "raise or lower"
        return (
            f"Borrowing the external mean can {change} the robust p-value by at most a factor of "
            f"{size}."
        )

    @property
    def method(self) -> str:
        """The paragraph for a methods section. The tuning constants are in ``details``."""
        assumption, factor = self._assumption, f"{self._assumption.max_inflation:g}"
        parts, target = [], "the external controls' mean"
        if assumption.assumes_exchangeability:
            target = "the earlier studies' prediction"
            parts.append(
                "A random-effects meta-analysis of the earlier control arms predicts the trial's "
                f"control mean. The between-study SD, tau, is {self._tau}."
            )
        parts.append(
            f"The combined estimate moves the robust estimate's control arm towards {target}, "
            "whose uncertainty enters its standard error. The weight is chosen from the estimated "
            "variances, not from the estimated drift."
        )
        if self.zero_weight:
            parts.append("Here the weight is zero, so the result is the robust estimate.")
            return " ".join(parts)
        if assumption.edges:
            parts.append(
                "Each limit is widened by the largest bias that the bound allows (Armstrong and "
                "Koles\u00e1r 2018)."
            )
        ceiling = "" if assumption.earlier_limits else f", nor above it multiplied by {factor}"
        parts.append(
            f"As a safeguard, the p-value is never below the robust p-value divided by {factor}"
            f"{ceiling}. The confidence interval agrees with the test."
        )
        return " ".join(parts)

    @property
    def details(self) -> str:
        """The formulas and tuning constants behind ``method``, for a technical appendix."""
        parts = [
            _ADJUSTED if self.adjusts_external else "",
            self._prediction_details,
            "The weight of the external mean minimizes the effect that is detectable with 80% "
            f"power. The combined estimate is kept within {FARTHEST:g} standard errors of the "
            "robust estimate.",
        ]
        if self.options.interval == "score" and not self._assumption.earlier_limits:
            parts.append(
                "For the safeguard's lower limit on the p-value, each arm's effective count is "
                f"first moved by {PART_OF_AN_EVENT:g} of an event against the alternative."
            )
        return " ".join(filter(None, parts))

    @property
    def randomization(self) -> str:
        """A sentence to follow the result of a randomization test."""
        return f"It tests the robust estimate, and does not use {self.name}."

    @property
    def stepwise(self) -> str:
        """A sentence to follow p-values that are adjusted for multiplicity."""
        what = "An assumption" if self._assumption.assumes_exchangeability else "A bound"
        return f"{what} in one analysis also bears on the adjusted p-values of the others."

    @property
    def _assumption(self) -> Assumption:
        return self.options.assumption

    @property
    def _tau(self) -> str:
        """Say how the between-study SD is set."""
        if self._assumption.tau is not None:
            return f"prespecified as {significant(self._assumption.tau, 4)}"
        return "set to an upper confidence limit of its estimate"

    @property
    def _prediction_details(self) -> str:
        """The formulas of the random-effects prediction; empty if there is none."""
        if not self._assumption.assumes_exchangeability:
            return ""
        parts = [
            "The earlier control arms' true means are taken to be normally distributed with the SD "
            f"tau, {_STUDY_SCALES[self.history.family if self.history else None]}. Each study "
            "has a normal confidence interval on the same scale."
        ]
        if self._assumption.tau is None:
            parts.append(
                f"Tau is the one-sided {percent(UPPER_CONFIDENCE)} upper limit, by the Q profile "
                "(Viechtbauer 2007), of Paule and Mandel's estimate."
            )
        parts.append(
            "The studies' mean, with weights of 1 / (variance + tau squared), predicts the trial's "
            "control mean. The prediction's variance is tau squared plus one over the sum of the "
            "weights."
        )
        if self.history is None or self.history.raw_means is not None:
            parts.append(
                "For counts of events, that mean is of the studies' own proportions or rates, with "
                "no half added, and each variance is taken at the pooled proportion or rate."
            )
        return " ".join(parts)

    def _by_kind(self, bound: str, studies: str) -> str:
        """Give the phrase for a bound, the phrase for exchangeable studies, or both joined."""
        if not self._assumption.assumes_exchangeability:
            return bound
        return f"{studies} and {bound}" if self._assumption.edges else studies


def drift_scale(scale: Scale) -> Scale:
    """Give the scale of drift, which compares two groups even if the effect does not."""
    return replace(scale, effect=replace(scale.effect, signs=(1.0, -1.0)))


def bound_text(scale: Scale, max_drift: float) -> str:
    """Write a bound as readers see it: "7 metres", or "a factor of 1.2"."""
    size = significant(scale.shown(max_drift), 4)
    return f"a factor of {size}" if scale.effect.ratio_label else drift_scale(scale).in_units(size)
