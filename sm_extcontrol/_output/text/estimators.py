"""The estimators in words, for the report of an analysis and for its protocol alike."""

from dataclasses import dataclass, field

from ..._core.families import POISSON
from ..._core.inference.event_counts import FEWEST_DF
from ..._core.options import Options, Settings
from ..._estimators.cross_fit.mixing import SHARPNESS, head_starts
from .assumption import AssumptionWords

_MIX = "a weighted mix of estimators with and without the external controls, valid by randomization"
# Each follows the method's name and a colon. {covariates} is empty if there are none.
_MEANINGS = {
    "unadjusted": "the randomized arms are compared directly",
    "ipw": "the randomized arms are weighted by their probabilities, which is sensitive to chance "
    "in their sizes",
    "ancova": "one regression on treatment{covariates}, in the trial alone",
    "lean_ancova": "one regression in the trial alone, on treatment and {lean}",
    "trial_only": "a separate regression in each arm of the trial",
    "optimized": "the control arm's regression also uses the external controls, if any",
    "prognostic": "adjustment for a score learned from the external controls, if any",
    "robust": _MIX,
    "combined": _MIX,
    "pooling": "all controls are treated as one group, with {variances}",
    "test_then_pool": "pooling, unless a test for a difference between the sources rejects at the "
    "{settings.test_level:g} level",
    "selective_borrowing": "pooling of the external controls that an adaptive lasso finds "
    "comparable",
    "dynamic_borrowing": "a Bayesian analysis with a robust mixture prior, which has a weight of "
    "{settings.prior_weight:g} on the external data",
    "robust_prior": "an unadjusted Bayesian analysis with a robust meta-analytic-predictive (MAP) "
    "prior, whose vague part has a weight of {settings.vague_weight:g}; it gives the posterior "
    "median, a credible interval, and the posterior probability of the null hypothesis in place of "
    "a p-value, and it has no cap on its type I error",
    "randomization_test": "a test of the studentized mix by re-randomization, which assumes "
    "nothing about the external controls",
}
_ERRORS = {
    "small-sample": "a sandwich estimator with leverage-adjusted residuals that allows for the "
    "choice of weights",
    "HC0": "the plain sandwich estimator (HC0)",
    "fay-graubard": "the sandwich estimator with the Fay-Graubard correction",
    "bootstrap": "{:,} bootstrap resamples of patients within {}, with the weights chosen again in "
    "each",
}
_SCORE = (
    "The two-sided confidence intervals and the p-values come from a score test with a correction "
    "for skewness (Miettinen and Nurminen 1985; Gart and Nam 1988), on the arms' estimated means "
    "and effective sample sizes, against Student's t with the trial's size less 2 degrees of "
    "freedom."
)
_OVERDISPERSED = (
    "If the counts are overdispersed, that test takes their variance at a mean of m as m + k m "
    "squared, with one k from both arms, and divides the degrees of freedom by 1 + k, down to "
    f"{FEWEST_DF:g}."
)
_HALL = (
    "each interval and p-value is the more cautious of the t test's and Hall's (1992) corrected "
    "one."
)
_CROSS_FITTED = (
    "The first three are cross-fitted, following Wu and Gagnon-Bartsch (2018) and Gagnon-Bartsch "
    "et al. (2023): each trial patient's outcome is predicted from a fit without that patient, "
    "which avoids a bias in small trials with unequal arms. The four sets of predictions are then "
    "mixed, with weights for each patient that favour the estimators that predict the other "
    f"patients best: in proportion to c L^(-{SHARPNESS:g} n), where L is an estimator's sum of "
    "squares over those patients, n is the trial's size, and c is {:g}, {:g}, {:g} and {:g} "
    "in the order above."
)


@dataclass(frozen=True)
class EstimatorWords:
    """What one analysis's estimators do, in the present tense. Lists hold whole sentences."""

    assumption: AssumptionWords  # with the options and the endpoint's words
    external: bool = True  # whether there are external patients' rows
    adjusted: bool = True  # whether there are covariates
    participation: str = "the covariates"  # the terms of the model of being in the trial
    lean: str = "the one term that best predicts the external controls' outcomes"
    settings: Settings = field(default_factory=Settings)
    role: str = "primary"  # of the analysis
    skewed: bool | None = None  # whether the tests allowed for skewness; None before the trial

    @property
    def options(self) -> Options:
        return self.assumption.options

    @property
    def mix(self) -> str:
        """The name of the components' mix, which assumes nothing about the external controls."""
        return "robust" if self.assumption.borrows else self.role

    def meaning(self, method: str) -> str:
        """Describe a row of ``compare`` in a sentence, to follow its name and a colon."""
        if method == "combined" and self.assumption.borrows:
            return (
                "the robust estimate, with its control arm moved towards the external controls. "
                f"It assumes that {self.assumption.condition}."
            )
        if method in ("robust", "combined") and not self.external:
            return (
                (
                    "a weighted mix of regressions on the trial's own patients, ANCOVA among them, "
                    "valid by randomization."
                )
                if self.options.cross_fit
                else "the trial-only estimate."
            )
        equal = self.settings.variance_ratio == 1
        text = _MEANINGS[method].format(
            covariates=self._and_covariates,
            lean=self.lean,
            variances=f"{'equal' if equal else 'unequal'} residual variances",
            settings=self.settings,
        )
        return f"{text}."

    @property
    def approach(self) -> list[str]:
        """The method's source, and why it is valid."""
        source = (
            "The effect in the trial's population is estimated with the randomization-aware "
            "method of Karlsson, Wang, De Bartolomeis, Krijthe and Dahabreh (arXiv:2406.17971)."
        )
        if not self.external:
            return [source, f"The {self.mix} estimate uses the trial's patients alone."]
        return [
            source,
            f"In the {self.mix} estimate, external controls serve only to improve the prediction "
            "of trial patients' outcomes, so it is consistent by randomization whether or not "
            "they are comparable with the trial's controls.",
        ]

    @property
    def construction(self) -> list[str]:
        """Describe the component estimators and their mix.

        Sentences that refer to each other are one item, so that no report separates them.
        """
        trial_only = (
            "The trial-only estimator is augmented inverse probability weighting, with a working "
            "model in each arm."
        )
        if self.options.cross_fit:
            return self._cross_fitted(trial_only)
        if not self.external:
            return [f"{trial_only} Here it is the {self.role} estimate."]
        mixed = (
            f"The {self.role} (combined) estimator is their minimum-variance mix, with a weight "
            "(lambda) on the optimized estimator that is estimated from the data."
        )
        if self.options.score_source:
            mixed = (
                f"The prognostic estimator regresses the outcome in each arm on {self._score}. "
                f"The {self.role} (combined) estimator is the minimum-variance mix of the three, "
                "with non-negative weights chosen from the leverage-adjusted covariance."
            )
        return [f"{trial_only} {self._optimized} {mixed}"]

    @property
    def inference(self) -> list[str]:
        """Where the standard errors, the intervals and the p-values come from."""
        options = self.options
        cells = "source and arm" if self.external else "arm"
        errors = _ERRORS[options.cov_type].format(options.reps, cells)
        if options.cross_fit and options.cov_type in ("small-sample", "HC0"):
            errors = "the spread of the patients' cross-fitted values within each arm"
        quantiles = "the normal distribution"
        if options.cov_type == "small-sample":
            quantiles = "Student's t with Welch's degrees of freedom"
        if options.effect.ratio_label:
            quantiles += ", on the log scale"
        wald = f"The two-sided Wald confidence intervals use {quantiles}."
        texts = [f"Standard errors come from {errors}."]
        if options.interval == "score":
            counts = options.effect.events is POISSON and not options.earlier_limits
            return [*texts, _SCORE, _OVERDISPERSED] if counts else [*texts, _SCORE]
        if self.skewed is None and options.skew_corrected:
            return [*texts, wald, f"If the residuals are clearly skewed, {_HALL}"]
        if self.skewed:
            return [*texts, wald, f"As the residuals are clearly skewed, {_HALL}"]
        return [*texts, wald]

    def _cross_fitted(self, trial_only: str) -> list[str]:
        two = "Here the optimized estimator repeats it, and the prognostic one has no score."
        if self.external:
            two = (
                f"{self._optimized} The prognostic estimator regresses the outcome on treatment "
                f"and {self._score}."
            )
        ancova = (
            f"The ANCOVA estimator regresses the outcome on treatment{self._and_covariates}, and "
            "averages its predictions over the trial."
        )
        texts = [
            f"{trial_only} {two} {ancova} {_CROSS_FITTED.format(*head_starts(self.external))}",
            f"The mix of the four is the {self.mix} estimate.",
        ]
        if (kind := self.assumption.scale.words.regression) != "linear":
            texts.append(
                f"To keep it finite, each cross-fitted {kind} regression is given one "
                "pseudo-patient with the trial's mean outcome."
            )
        return texts

    @property
    def _and_covariates(self) -> str:
        return " and the covariates" if self.adjusted else " only"

    @property
    def _optimized(self) -> str:
        weights = "without weights"
        if self.options.weighted:
            weights = (
                "with weights from the probability of treatment and from a logistic model of "
                f"being in the trial, given {self.participation}"
            )
        return (
            "The optimized estimator instead fits the control arm's model on trial and external "
            f"controls together, {weights}."
        )

    @property
    def _score(self) -> str:
        how = self.options.score_source
        if isinstance(self.options.prognostic, bool):
            how = "the working model"
        return f"a score that is fitted on the external controls alone, by {how}"
