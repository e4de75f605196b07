"""The results class. Each method hands its work to another module."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import pandas as pd

from .._common.effects import scale_notes
from .._common.errors import NoMeaningError
from .._common.notes import listing
from .._common.warning_classes import warn
from .._comparators.compatibility import CompatibilityTest, compatibility_test
from .._endpoints.limits import require_meaning
from .._equations.drift import Drift
from .._estimators.bounded_drift import drift_of
from .._input import arguments
from .._input.expressions.parsing import capture
from .._input.options import read_hypothesis, read_settings
from .._resampling.randomization import RandomizationTest, randomization_test
from .._storage.record import as_json, record
from .._tables import comparators
from .._tables.balance import balance
from .._tables.by_visit import by_visit
from .._tables.comparators import DynamicBorrowing, SelectiveBorrowing
from .._tables.control_sensitivity import fewer_controls
from .._tables.drift import bound_grid, drift_row
from .._tables.overlap import Overlap, overlap
from .._tables.predictions import predict
from .._tables.subgroups import refit_within
from .._tables.tipping import shift_grid
from .._text.fit_summary import result_line, summarize
from .._text.summary_layout import Summary
from .drift_sensitivity import DriftSensitivity
from .joint import JointResults
from .presentation import Presentation
from .survival import SurvivalTests
from .tipping_point import TippingPoint


@dataclass(frozen=True, eq=False)
class StackEstimates:
    """Every parameter of the estimating equations.

    Attributes
    ----------
    params : Series
        The working models' coefficients, the means and the component effects.
    cov : DataFrame
        Their plain sandwich covariance, whatever ``cov_type`` and ``strata`` are.
    """

    params: pd.Series
    cov: pd.DataFrame


class ExternalControlResults(Presentation, SurvivalTests):
    """The results of :meth:`ExternalControlModel.fit`.

    ``params``, ``bse``, ``pvalues``, ``conf_int()`` and ``cov_params()`` have the rows
    ``trial_only``, ``optimized``, ``prognostic`` if it was asked for, and ``combined``,
    which is the answer. With ``cross_fit`` there are always ``prognostic`` and ``ancova``.
    With ``max_drift`` there is also ``robust``, the answer that assumes no bound.
    """

    @property
    def lambda_(self) -> float:
        """The weight on ``optimized``."""
        return self._fit.weights["optimized"]

    @property
    def weights(self) -> pd.Series:
        """The weight of each component in ``combined``; with ``max_drift``, in ``robust``."""
        return pd.Series(self._fit.weights)

    @property
    def means(self) -> pd.DataFrame:
        """The treated mean and each estimator's control mean, with 95% intervals."""
        if not self._estimates.mean_names:
            others = [
                each.name for each in self.model._description.endpoint.effects if each.has_means
            ]
            raise NoMeaningError(
                f"`means` has no meaning for a {self._options.effect.measure}, which gives no "
                f"arm a mean. Fit an `effect` of {listing(others)}."
            )
        return self._fit.means(0.05)

    @property
    def drift(self) -> pd.Series:
        """The trial's controls against the adjusted external ones, on the scale of ``params``.

        It has the ``estimate``, ``std_err``, ``ci_lower`` and ``ci_upper`` (95%); the same over
        ``residual_sd``, as in ``estimate_in_sds``; and the ``weight`` that ``combined`` gives
        the external mean. It needs ``cross_fit`` and external controls.
        """
        return drift_row(self._fit, self._drift, 0.05)

    @property
    def _drift(self) -> Drift:
        return self._fit.drift or drift_of(self._analysis)

    @property
    def stack(self) -> StackEstimates:
        """The whole parameter vector and its covariance, named."""
        stack = self._full_stack
        names = stack.names
        return StackEstimates(
            pd.Series(stack.params, names), pd.DataFrame(stack.cov(), names, names)
        )

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Summarize the fit as text, HTML or LaTeX.

        Parameters
        ----------
        yname : str, optional
            A name for the outcome.
        xname : list of str, optional
            Names for the estimators' rows.
        title : str, optional
            The title.
        alpha : float
            One less the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarize(self._fit, alpha, yname, xname, title)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the estimates.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``std_err``, ``ci_lower``, ``ci_upper`` and ``pvalue``.
            Ratios are on the log scale.
        """
        return self._fit.effects(alpha)

    def by_visit(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the effect at each visit of repeated measures, with this fit's options.

        Parameters
        ----------
        alpha : float
            One less the confidence level. There is no adjustment for multiplicity.

        Returns
        -------
        DataFrame
            The columns of :meth:`summary_frame` for ``combined``, with a row for each visit.
        """
        alpha = arguments.number("alpha", alpha, 0, 1)
        table, notes = by_visit(self._analysis, self.model._description.visit, alpha)
        warn(notes)
        return table

    def tipping_point(
        self, treated: Any = None, control: Any = None, *, alpha: float | None = None
    ) -> TippingPoint:
        """Shift the missing outcomes of each arm, and see when the conclusion changes.

        It serves repeated measures and fits with ``dropout``.

        Parameters
        ----------
        treated, control : float or list of float, optional
            What to add to that arm's missing outcomes, on the outcome's scale. The default
            grid reaches past the nearer tipping point.
        alpha : float, optional
            The level of the fit's test: by default 0.05, or 0.025 if it is one-sided.

        Returns
        -------
        TippingPoint
        """
        return TippingPoint(shift_grid(self._analysis, treated, control, alpha))

    def drift_sensitivity(
        self, bounds: Any = None, *, alpha: float | None = None
    ) -> DriftSensitivity:
        """Vary the bound on drift, and see at which bounds the test rejects.

        It serves any cross-fitted fit with external controls, with or without ``max_drift``.

        Parameters
        ----------
        bounds : float or list of float, optional
            Values of ``max_drift``. The default runs from zero to where nothing is borrowed.
        alpha : float, optional
            The level of the fit's test: by default 0.05, or 0.025 if it is one-sided.

        Returns
        -------
        DriftSensitivity
        """
        grid = bound_grid(self._fit, self._drift, bounds, alpha)
        if bounds is not None:
            warn(scale_notes("bounds", grid.table["max_drift"].max(), grid.effect, either_way=True))
        return DriftSensitivity(grid)

    def subgroups(self, columns: Any) -> JointResults:
        """Refit within each level of some baseline variables, and test for interaction.

        A level uses the external controls of that level, or all of them if none has the
        variable. One with under 5 patients in an arm is shown without an estimate.

        Parameters
        ----------
        columns : DataFrame or Series
            The variables, under the index of the data that was fitted, as in
            ``data[["sex", "region"]]``. Each is taken on its own.

        Returns
        -------
        JointResults
            Its rows are named like ``"sex = F"``, and ``interactions`` holds the tests.
        """
        model, results, influence = self.model, {}, []
        levels, notes = refit_within(columns, self._analysis, model._patients, model._description)
        for member, rows, fitted in levels:
            if fitted:
                study, about, analysis = fitted
                results[member.name] = type(self)(
                    model._of(study, about, None), analysis, analysis.sample.score
                )
                influence.append(results[member.name]._influence(rows))
        joint = JointResults.__new__(JointResults)
        joint._set(results, [level.member for level in levels], influence, self._fit, notes)
        warn(note for note in joint._joint.notes if note not in self._fit.notes)
        return joint

    def predict(self, exog: Any = None, transform: bool = True, *, arm: Any = None) -> Any:
        """Predict the mean outcome from the trial's own outcome models.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows. The default is the analysed rows.
        transform : bool
            Whether to pass ``exog`` through the formula. False takes a model matrix.
        arm : {"treated", "control"}, optional
            One arm; 1 and 0 mean the same. The default is both.

        Returns
        -------
        DataFrame or Series
            A column for each arm, or one arm's predictions. A row with a missing
            covariate gets NaN.
        """
        predictor = self.model._predictor if arguments.flag("transform", transform) else None
        if exog is not None and predictor is not None and predictor.lost:
            scope = capture(predictor.formula.factors, None, depth=1)
            predictor = predictor.recovered(scope, self.model._study)
        return predict(self.model._study, self._fit, predictor, exog, arm)

    def compare(
        self,
        methods: str | Iterable[str] | None = None,
        *,
        alpha: float = 0.05,
        variance_ratio: float | str = 1.0,
        test_level: float = 0.05,
        prior_weight: float = 0.5,
        lean_terms: Any = None,
    ) -> pd.DataFrame:
        """Put other estimators of the same effect beside ours.

        Parameters
        ----------
        methods : list of str, optional
            Any of ``unadjusted``, ``ipw``, ``lean_ancova``, ``ancova``, the rows of
            ``params``, ``pooling``, ``test_then_pool``, ``selective_borrowing`` and
            ``dynamic_borrowing``. By default all but the two ANCOVAs are shown, and one that
            this data leaves undefined is NaN, with a warning; a method asked for by name raises
            instead.
        alpha : float
            One less the confidence level.
        variance_ratio : float or "estimate"
            For pooling: the trial controls' residual variance over the external controls'.
        test_level : float
            For test-then-pool: the level of :meth:`compatibility_test`.
        prior_weight : float
            For dynamic borrowing: the prior weight on the external component.
        lean_terms : str or list of str, optional
            For ``lean_ancova``: the terms of the formula to adjust for. The default is the one
            that best predicts the external outcomes.

        Returns
        -------
        DataFrame
            The columns of :meth:`summary_frame`, and ``needs_exchangeability``. With
            ``max_drift`` there is also ``needs_drift_bound``, which is true for ``combined``.
        """
        settings = read_settings(
            alpha=alpha,
            variance_ratio=variance_ratio,
            test_level=test_level,
            prior_weight=prior_weight,
            lean_terms=lean_terms,
        )
        compared = comparators.compare(self._analysis, methods, settings)
        warn(compared.notes)
        return compared.table

    def selective_borrowing(self, alpha: float = 0.05) -> SelectiveBorrowing:
        """Show which external rows selective borrowing uses.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        SelectiveBorrowing
        """
        settings = read_settings(alpha=alpha)
        selection, notes = comparators.selective(self._analysis, self.model._patients, settings)
        warn(notes)
        return selection

    def dynamic_borrowing(self, alpha: float = 0.05, prior_weight: float = 0.5) -> DynamicBorrowing:
        """Give the posterior under the robust mixture prior, and how much it borrows.

        Parameters
        ----------
        alpha : float
            One less the credible level.
        prior_weight : float
            The prior weight on the external component.

        Returns
        -------
        DynamicBorrowing
        """
        settings = read_settings(alpha=alpha, prior_weight=prior_weight)
        return comparators.dynamic(self._analysis, settings)

    def compatibility_test(
        self, method: str = "wald", interactions: bool = False
    ) -> CompatibilityTest:
        """Test for a shift between trial and external controls, given the covariates.

        Parameters
        ----------
        method : {"wald", "lr"}
            The robust Wald test, or the likelihood-ratio test, which trusts the family.
        interactions : bool
            Whether to test source-by-covariate terms too.

        Returns
        -------
        CompatibilityTest
        """
        require_meaning("compatibility_test", self._analysis.sample, self._options)
        stack = self._analysis.stack.branch()
        method = arguments.choice("method", method, ("wald", "lr"))
        test = compatibility_test(stack, method, arguments.flag("interactions", interactions))
        warn(stack.notes)
        return test

    def balance(self) -> pd.DataFrame:
        """Tabulate the baseline variables by source and arm.

        Returns
        -------
        DataFrame
            A row for each numeric variable and each level of a categorical one. The
            columns are each group's mean and SD; ``weighted_mean``, the external mean
            after participation weighting; ``smd_before`` and ``smd_after``, the
            standardized differences of trial controls less external controls; and
            ``binary``, true where the mean is a proportion.
        """
        return balance(self._analysis, self.model._patients)

    def overlap(self) -> Overlap:
        """Describe how far the external controls cover the trial's covariates.

        Returns
        -------
        Overlap
        """
        return overlap(self._analysis, self.model._patients)

    def randomization_test(
        self,
        reps: int = 1999,
        rng: Any = None,
        *,
        alternative: str | None = None,
        null: float | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> RandomizationTest:
        """Test the sharp null by re-randomizing the trial and refitting everything.

        The latest test is kept, and shown in the summary, the report and the record.

        Parameters
        ----------
        reps : int
            Random assignments to draw. If no more than this are possible, all are used.
        rng : int or numpy.random.Generator, optional
            The seed.
        alternative : {"two-sided", "larger", "smaller"}, optional
            The side to test. The default is the fit's.
        null : float, optional
            What treatment adds to every patient's outcome under the null hypothesis. The
            default is the fit's. Only a continuous outcome can have one other than 0.
        n_jobs : int, optional
            joblib workers.
        progress : bool, optional
            Whether to show a progress bar. By default a long run shows one.

        Returns
        -------
        RandomizationTest
        """
        options = self._options
        hypothesis = read_hypothesis(
            options.alternative if alternative is None else alternative,
            options.null if null is None else null,
        )
        test = randomization_test(
            self._analysis.sample,
            replace(options, **hypothesis._asdict()),
            arguments.count("reps", reps, 1),
            arguments.seed(rng),
            arguments.workers(n_jobs),
            progress,
        )
        self._fit = replace(self._fit, randomization=test)
        return test

    def control_sensitivity(
        self,
        fractions: float | Iterable[float] = (0.75, 0.5, 0.25),
        reps: int = 100,
        rng: Any = None,
        methods: str | Iterable[str] | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Refit with fewer trial controls, resampled, and the propensity to match.

        Parameters
        ----------
        fractions : list of float
            The shares of the trial's controls to draw: with replacement, or without it
            for a cross-fitted estimate.
        reps : int
            Resamples at each share.
        rng : int or numpy.random.Generator, optional
            The seed.
        methods : list of str, optional
            Any rows of :meth:`compare`. The default is the rows of ``params``.
        n_jobs : int, optional
            joblib workers.
        progress : bool, optional
            Whether to show a progress bar. By default a long run shows one.

        Returns
        -------
        DataFrame
            By share and method: ``n_controls``, the mean ``estimate`` and ``std_err``,
            and the number of resamples that ``failed``.
        """
        table, notes = fewer_controls(
            self._analysis, fractions, reps, rng, methods, n_jobs, progress
        )
        warn(notes)
        return table

    def to_dict(self, alpha: float = 0.05) -> dict[str, Any]:
        """Give the record of this fit, in plain Python types.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        dict
            The manual's page on reports describes the keys.
        """
        return record(self._fit, self.model._sha256, alpha)

    def to_json(self, path: str | PathLike[str] | None = None, *, alpha: float = 0.05) -> str:
        """Give :meth:`to_dict` as strict JSON.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.
        alpha : float
            One less the confidence level.

        Returns
        -------
        str
        """
        return as_json(self.to_dict(alpha), path)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {result_line(self._fit, 0.05)}>"
