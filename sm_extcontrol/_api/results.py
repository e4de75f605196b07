"""The results class. Each method hands its work to another module."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .._analyses import comparators, hazard_tests
from .._analyses.balance import Overlap, balance, overlap
from .._analyses.comparators import DynamicBorrowing, SelectiveBorrowing
from .._analyses.control_sensitivity import fewer_controls
from .._analyses.course import by_visit, curves
from .._analyses.drift import bound_grid, drift_row
from .._analyses.hazard_tests import LogRankTest, ProportionalHazardsTest
from .._analyses.joint import Joint
from .._analyses.predictions import predict
from .._analyses.subgroups import refit_within
from .._analyses.tipping import shift_grid
from .._analyses.wins import wins_frame
from .._core.effects import scale_notes
from .._core.errors import NoMeaningError
from .._core.notes import listing, warn
from .._endpoints.limits import require_meaning
from .._estimators.borrowing.answer import control_arms_of, drift_of
from .._estimators.borrowing.drift import Drift
from .._estimators.comparators.compatibility import CompatibilityTest, compatibility_test
from .._estimators.resampling.randomization import RandomizationTest, randomization_test
from .._input import arguments
from .._input.expressions.parsing import capture
from .._input.options import read_hypothesis, read_settings
from .._output.answer import answer_row
from .._output.plots import diagnostics
from .._output.plots.course import survival, visits
from .._output.plots.forest import drawing
from .._output.plots.forest.panels import methods_panel
from .._output.plots.levels import levels_of_fit
from .._output.record import as_json, record
from .._output.report.content import Request, write_report
from .._output.report.inputs import FitData
from .._output.text.choices import Choices
from .._output.text.summaries import result_line, summarize
from .._output.text.summary_layout import Summary
from .._output.text.wording import sentence_case
from .history import HistoricalControls
from .inherited import BaseResults
from .joint import JointResults, match_subgroups, match_supporting
from .sensitivity import DriftSensitivity, TippingPoint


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


class ExternalControlResults(BaseResults):
    """The results of :meth:`ExternalControlModel.fit`.

    Start with :meth:`summary` to read the result, :attr:`answer` to put it in a table, or
    :meth:`report` to write a document.

    Each row of ``params``, ``bse``, ``pvalues``, ``conf_int()`` and ``cov_params()`` is an
    estimator of the same treatment effect. The last row, ``combined``, is the answer. It mixes the
    rows ``trial_only`` and ``optimized``, and ``prognostic`` if that was asked for. With
    ``cross_fit``, it always mixes ``prognostic`` and ``ancova`` too.

    With ``max_drift`` or ``heterogeneity``, that mixture is the row ``robust``, which assumes
    nothing about the external controls, and ``combined`` also borrows their mean.
    """

    @property
    def answer(self) -> pd.Series:
        """All that a table needs of the ``combined`` estimate, with 95% intervals.

        ``value``, ``lower`` and ``upper`` are the estimate and its confidence limits, with a ratio
        as a ratio. ``pvalue`` tests ``null_value`` against ``alternative``. ``assumption`` states
        what is assumed of the external controls, and ``robust_value`` is the estimate without that
        assumption. ``mean_treated`` and ``mean_control`` are the two means that the estimate
        compares. :doc:`/tables` lists every field. For another confidence level, use
        :func:`results_table`.
        """
        return pd.Series(answer_row(self._fit, 0.05), name="answer")

    @property
    def lambda_(self) -> float:
        """The paper's lambda: the weight of the ``optimized`` estimator in the mixture."""
        return self._fit.weights["optimized"]

    @property
    def weights(self) -> pd.Series:
        """Each estimator's weight in ``combined``, or in ``robust`` if the fit has that row."""
        return pd.Series(self._fit.weights)

    @property
    def means(self) -> pd.DataFrame:
        """Each estimator's treated and control means, with 95% intervals.

        The row ``treated`` belongs to the estimators that have no treated row of their own. For the
        two means that ``combined`` compares, use :attr:`answer`.
        """
        if not self._estimates.mean_names:
            others = [
                each.name for each in self.model._description.endpoint.effects if each.has_means
            ]
            raise NoMeaningError(
                f"`means` is not available: the {self._options.effect.measure} compares no means.",
                f"Fit an `effect` of {listing(others)}." if others else "",
            )
        return self._fit.means(0.05)

    @property
    def drift(self) -> pd.Series:
        """The estimated drift: the trial's controls compared with the adjusted external controls.

        The drift is on the scale of ``params``, and needs a fit with ``cross_fit`` and external
        controls. The Series has its ``estimate``, ``std_err`` and 95% limits (``ci_lower`` and
        ``ci_upper``). It also has each of those four divided by ``residual_sd``, as in
        ``estimate_in_sds``. ``weight`` is the weight of the external mean in the control mean of
        ``combined``, and ``effective_size`` is the number of randomized controls that the external
        mean replaces.
        """
        return drift_row(self._fit, self._drift, 0.05)

    @property
    def wins(self) -> pd.DataFrame:
        """The observed pairs of a ranked outcome, with a row for each tier.

        Every treated patient is paired with every trial control. ``wins`` and ``losses`` count the
        pairs that the tier decides for and against the treated patient. ``ties`` counts the pairs
        that are still tied after the tier. The counts are not adjusted or weighted.
        """
        return wins_frame(self._fit)

    @property
    def history(self) -> HistoricalControls:
        """This fit's external sources, as a :class:`HistoricalControls`.

        The sources in the data come first, each adjusted to the trial's covariates. Any published
        arms follow. For a hazard ratio, each source's estimate is its log hazard ratio against all
        the external patients.
        """
        arms = self._fit.history or control_arms_of(self._analysis)
        assumption = self._options.assumption
        return HistoricalControls._of(
            arms, assumption.tau if assumption.assumes_exchangeability else None
        )

    @property
    def _drift(self) -> Drift:
        return self._fit.drift or drift_of(self._analysis)

    @property
    def stack(self) -> StackEstimates:
        """Every parameter of the estimating equations, for a fit without ``cross_fit``."""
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
        *,
        full: bool = False,
    ) -> Summary:
        """Summarize the fit as text, HTML or LaTeX, with the answer first.

        Parameters
        ----------
        yname : str, optional
            A name for the outcome.
        xname : list of str, optional
            A name for each row of ``params``.
        title : str, optional
            The title.
        alpha : float
            One minus the confidence level: 0.05 gives 95% intervals.
        full : bool
            Whether to add every estimator's means and weight, all the observed statistics, and
            the sentences that explain them.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarize(self._fit, alpha, yname, xname, title, arguments.flag("full", full))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the estimates.

        Parameters
        ----------
        alpha : float
            One minus the confidence level: 0.05 gives 95% intervals.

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
            One minus the confidence level. There is no adjustment for multiplicity.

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

        This is a delta-adjusted sensitivity analysis. It needs repeated measures, or a model with
        ``dropout``.

        Parameters
        ----------
        treated, control : float or list of float, optional
            The shifts to add to that arm's missing outcomes, on the outcome's scale; at most 250.
            The default grid reaches past the tipping point that is nearer to zero.
        alpha : float, optional
            The level of the fit's test: by default 0.05, or 0.025 if it is one-sided.

        Returns
        -------
        TippingPoint
        """
        grid = shift_grid(self._analysis, treated, control, alpha)
        warn(grid.notes)
        return TippingPoint(grid)

    def drift_sensitivity(
        self, bounds: Any = None, *, alpha: float | None = None
    ) -> DriftSensitivity:
        """Vary the bound on drift, and see at which bounds the test rejects.

        The fit needs ``cross_fit`` and external controls, but need not have a ``max_drift``.

        Parameters
        ----------
        bounds : float or list of float, optional
            Values of ``max_drift``, on the scale of ``params``; at most 200,000. The default runs
            from zero to the bound at which the external mean gets no weight.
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

        Each subgroup uses the external controls who belong to it, or all the external controls if
        the variable is missing for all of them. No subgroup borrows the external mean. A subgroup
        with fewer than 5 patients in an arm is shown without an estimate.

        Parameters
        ----------
        columns : DataFrame or Series
            The variables, with the index of the data that was fitted, as in
            ``data[["sex", "region"]]``. Each variable is analysed separately, and not crossed.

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
            The arm to predict for; 1 means treated and 0 means control. The default is both.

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
        vague_weight: float = 0.2,
        tau_scale: float | None = None,
    ) -> pd.DataFrame:
        """Estimate the same effect by other methods, for comparison with the answer.

        Parameters
        ----------
        methods : list of str, optional
            Any of ``unadjusted``, ``ipw``, ``lean_ancova``, ``ancova``, the rows of
            ``params``, ``pooling``, ``test_then_pool``, ``selective_borrowing``,
            ``dynamic_borrowing`` and ``robust_prior``. The default leaves out ``lean_ancova``
            and ``robust_prior``, and ``ancova`` unless it is a row of ``params``. A method that
            this data leaves undefined is NaN, with a warning. If that method was asked for by
            name, it raises an error instead.
        alpha : float
            One minus the confidence level: 0.05 gives 95% intervals.
        variance_ratio : float or "estimate"
            For pooling: the trial controls' residual variance over the external controls'.
        test_level : float
            For test-then-pool: the level of :meth:`compatibility_test`.
        prior_weight : float
            For dynamic borrowing: the prior weight on the external component.
        lean_terms : str or list of str, optional
            For ``lean_ancova``: the terms of the formula to adjust for. The default is the term
            that best predicts the external outcomes.
        vague_weight : float
            For ``robust_prior``: the weight of the vague part of the control arm's prior.
        tau_scale : float, optional
            For ``robust_prior``: the scale of the half-normal prior for tau. The default is 1
            for log odds, 0.5 for log rates, and half a patient's SD for a mean.

        Returns
        -------
        DataFrame
            The columns of :meth:`summary_frame`, and ``needs_exchangeability``. With
            ``max_drift`` there is also ``needs_drift_bound``, and with ``heterogeneity``
            ``needs_exchangeable_studies``. Both are true for ``combined``.

            The row of ``robust_prior`` holds the posterior median, the posterior SD and the
            credible interval. Its ``pvalue`` is the posterior probability of the null hypothesis,
            or twice the smaller tail probability if the test is two-sided.
        """
        settings = read_settings(
            alpha=alpha,
            variance_ratio=variance_ratio,
            test_level=test_level,
            prior_weight=prior_weight,
            lean_terms=lean_terms,
            vague_weight=vague_weight,
            tau_scale=tau_scale,
        )
        compared = comparators.compare(self._analysis, methods, settings)
        warn(compared.notes)
        return compared.table

    def selective_borrowing(self, alpha: float = 0.05) -> SelectiveBorrowing:
        """Show which external patients the selective borrowing comparator uses.

        Parameters
        ----------
        alpha : float
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        SelectiveBorrowing
        """
        settings = read_settings(alpha=alpha)
        selection, notes = comparators.selective(self._analysis, self.model._patients, settings)
        warn(notes)
        return selection

    def dynamic_borrowing(self, alpha: float = 0.05, prior_weight: float = 0.5) -> DynamicBorrowing:
        """Give the dynamic borrowing comparator's posterior, and how much it borrows.

        Parameters
        ----------
        alpha : float
            One minus the credible level.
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
        """Test whether trial and external controls have the same mean outcome, given covariates.

        Parameters
        ----------
        method : {"wald", "lr"}
            The Wald test with a sandwich variance, or the likelihood-ratio test, which assumes
            that the family's distribution is correct.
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
            standardized differences of trial controls minus external controls; and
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
        """Test the sharp null hypothesis, by re-randomizing the trial and refitting every model.

        The latest test is kept, and shown in the summary, the report and the record.

        Parameters
        ----------
        reps : int
            The number of random assignments to draw. If the design has no more assignments than
            this, all are used and the test is exact.
        rng : int or numpy.random.Generator, optional
            A seed, to make the result reproducible.
        alternative : {"two-sided", "larger", "smaller"}, optional
            The side to test. The default is the fit's.
        null : float, optional
            What treatment adds to every patient's outcome under the null hypothesis. The
            default is the fit's. Only a continuous outcome can have a value other than 0.
        n_jobs : int, optional
            The number of parallel workers, as in joblib. The default is one.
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
            arguments.count("reps", reps, 1, arguments.MOST_DRAWS),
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
        """Show how each method would do if the trial had had fewer controls.

        The trial's controls are resampled, and the propensity score is changed to match.

        Parameters
        ----------
        fractions : list of float
            The fractions of the trial's controls to draw. They are drawn with replacement, except
            for a fit with ``cross_fit``.
        reps : int
            The number of resamples at each fraction.
        rng : int or numpy.random.Generator, optional
            A seed, to make the result reproducible.
        methods : list of str, optional
            Any rows of :meth:`compare`. The default is the rows of ``params``.
        n_jobs : int, optional
            The number of parallel workers, as in joblib. The default is one.
        progress : bool, optional
            Whether to show a progress bar. By default a long run shows one.

        Returns
        -------
        DataFrame
            For each fraction and method: ``n_controls``, the mean ``estimate`` and ``std_err``,
            and the number of resamples that ``failed``.
        """
        table, notes = fewer_controls(
            self._analysis, fractions, reps, rng, methods, n_jobs, progress
        )
        warn(notes)
        return table

    def logrank_test(self) -> LogRankTest:
        """Give the covariate-adjusted log-rank test, and the plain log-rank test.

        The adjusted test uses the fit's covariates and estimator. It is stratified if the effect
        is stratified, and one-sided if the fit is one-sided. It always tests for no effect,
        whatever the fit's ``null``, and it never borrows the external mean. If the fit used the
        bootstrap, the test uses the default standard error instead.

        Returns
        -------
        LogRankTest
        """
        test, notes = hazard_tests.logrank_test(self._analysis)
        warn(notes)
        return test

    def proportional_hazards_test(self) -> ProportionalHazardsTest:
        """Test for a trend over time in the hazard ratio, as R's ``cox.zph`` does.

        The test uses the trial alone, without covariates, and is stratified if the effect is.

        Returns
        -------
        ProportionalHazardsTest
        """
        return hazard_tests.proportional_hazards_test(self._analysis)

    def plot_forest(
        self,
        ax: Any = None,
        *,
        methods: str | Iterable[str] | None = None,
        alpha: float = 0.05,
        labels: Mapping[Any, Any] | None = None,
        units: str | Mapping[str, str] | None = None,
        decimals: int | None = None,
        better: str | None = None,
    ) -> Any:
        """Plot :meth:`compare`, setting apart the methods that need exchangeability.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        methods : list of str, optional
            As in :meth:`compare`. The default is its rows, and ``ancova``.
        alpha : float
            One minus the confidence level: 0.05 gives 95% intervals.
        labels : dict, optional
            Display text for columns, levels and arms, as in :meth:`report`.
        units : str or dict, optional
            The outcome's unit, as in :meth:`report`.
        decimals : int, optional
            Decimal places for the effect.
        better : {"higher", "lower"}, optional
            Which values of the effect favour treatment, as in :meth:`report`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        shown = Choices(labels, units, decimals, better).display(self._fit)
        settings = read_settings(alpha=alpha)
        compared = comparators.compare(self._analysis, methods, settings, with_ancova=True)
        warn(compared.notes)
        return drawing.draw([methods_panel(shown, compared.table, alpha)], ax)

    def plot_overlap(self, ax: Any = None) -> Any:
        """Plot the participation probabilities of trial and external controls.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return diagnostics.overlap(overlap(self._analysis, self.model._patients), ax)

    def plot_balance(self, ax: Any = None, *, labels: Mapping[Any, Any] | None = None) -> Any:
        """Plot the standardized differences before and after participation weighting.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        labels : dict, optional
            Display text for columns, levels and arms, as in :meth:`report`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        study, shown = self.model._patients, Choices(labels).display(self._fit)
        table = diagnostics.relabelled(balance(self._analysis, study), study, shown)
        return diagnostics.balance(table, ax)

    def plot_lambda(self, ax: Any = None) -> Any:
        """Plot the variance against lambda, or the weights if over two estimators are mixed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return diagnostics.weights(self._fit, ax)

    def plot_survival(
        self,
        ax: Any = None,
        *,
        labels: Mapping[Any, Any] | None = None,
        units: str | Mapping[str, str] | None = None,
    ) -> Any:
        """Plot each group's Kaplan-Meier or cumulative incidence curve, and the numbers at risk.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        labels : dict, optional
            Display text for the arms and the outcome, as in :meth:`report`.
        units : str, optional
            The unit of time.

        Returns
        -------
        matplotlib.figure.Figure
        """
        shown, options = Choices(labels, units).display(self._fit), self._options
        by_group = curves(self.model._patients.sample)
        arms = [(shown.groups[group], group, curve) for group, curve in by_group.items()]
        return survival(shown, arms, [options.at] if options.effect.horizon else [], ax)

    def plot_levels(self, ax: Any = None, *, labels: Mapping[Any, Any] | None = None) -> Any:
        """Plot an ordinal outcome's levels as stacked bars, for each arm and external source.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        labels : dict, optional
            Display text for the arms, the outcome and its levels, as in :meth:`report`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return levels_of_fit(Choices(labels).display(self._fit), ax)

    def plot_visits(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, Any] | None = None,
        units: str | Mapping[str, str] | None = None,
    ) -> Any:
        """Plot the observed means and :meth:`by_visit`, with the patients at each visit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes whose place the two panels take. The default is a new figure.
        alpha : float
            One minus the confidence level: 0.05 gives 95% intervals.
        labels : dict, optional
            Display text for the arms, the outcome and the visits, as in :meth:`report`.
        units : str, optional
            The outcome's unit.

        Returns
        -------
        matplotlib.figure.Figure
        """
        shown = Choices(labels, units).display(self._fit)
        alpha = arguments.number("alpha", alpha, 0, 1)
        effects, notes = by_visit(self._analysis, None, alpha)
        warn(notes)
        observed = self._fit.observed or {}
        arms = [(shown.groups[group], group, statistics) for group, statistics in observed.items()]
        return visits(shown, arms, {sentence_case(shown.contrast): effects}, alpha, ax)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        sections: str | Iterable[str] | None = None,
        alpha: float = 0.05,
        labels: Mapping[Any, Any] | None = None,
        units: str | Mapping[str, str] | None = None,
        decimals: int | None = None,
        better: str | None = None,
        population: str | None = None,
        estimand: Mapping[str, str] | None = None,
        baseline: Any = None,
        subgroups: Any = None,
        supporting: Mapping[Any, "ExternalControlResults"] | None = None,
        justification: str | None = None,
        template: str | PathLike[str] | None = None,
    ) -> Path:
        """Write a report that holds no patient-level rows.

        Parameters
        ----------
        path : str or path
            Ends in ``.docx``, ``.html``, ``.md`` or ``.tex``. Word and HTML embed their plots;
            the others keep them in a ``figures`` folder beside the report.
        title : str, optional
            The title.
        sections : list of str, optional
            Any of ``result``, ``estimand``, ``patients``, ``baseline``, ``history``, ``course``,
            ``subgroups``, ``supporting``, ``drift``, ``missing``, ``methods``, ``estimates``,
            ``comparison``, ``sensitivity``, ``diagnostics``, ``warnings`` and ``provenance``. Each
            section that you name is given in full, in your order, unless it has no meaning for the
            fit. The default is what was planned, as a body and an appendix: it leaves out
            ``missing`` (the tipping points), ``estimates``, ``comparison`` and ``sensitivity``, and
            has ``drift`` only if ``max_drift`` was set. ``["default", "comparison"]`` adds to the
            default, and ``"all"`` gives every section.
        alpha : float
            One minus the confidence level. The test's level is ``alpha``, or half of it if the
            test is one-sided, so keep 0.05 for a one-sided test at 2.5%.
        labels : dict, optional
            Display text for columns and levels, as in ``{"sex": "Sex", "F": "Female"}``. Levels
            can go under their column: ``{"sex": ("Sex", {0: "Male", 1: "Female"})}``. The keys
            ``"treated"``, ``"control"``, ``"external"`` and ``"outcome"`` name those.
        units : str or dict, optional
            The outcome's unit, or that of time for survival and rates. A dict gives units by
            column.
        decimals : int, optional
            Decimal places for the effect. The default follows its standard error.
        better : {"higher", "lower"}, optional
            Which values of the effect favour treatment, such as "lower" for a hazard ratio of
            death. Without it, forest plots say which arm is higher, not which is favoured.
        population : str, optional
            A name for the analysis population, such as "Full analysis set".
        estimand : dict, optional
            Your text for any of ``population``, ``treatment``, ``variable`` and
            ``intercurrent_events`` in the estimand table.
        baseline : DataFrame, optional
            Further columns for the baseline table, with the index of the data that was fitted.
        subgroups : JointResults, optional
            What :meth:`subgroups` of this fit returned.
        supporting : dict of ExternalControlResults, optional
            Sensitivity analyses by name, such as ``{"Jump to reference": other}``. They are shown
            under this analysis, and make no claim of their own.
        justification : str, optional
            The sponsor's reasons for ``max_drift`` or ``heterogeneity``.
        template : str or path, optional
            A Word file (``.docx`` or ``.dotx``) whose styles, page setup, header and footer are
            used. Only a Word report takes a template.

        Returns
        -------
        pathlib.Path
            The file written.
        """
        choices = Choices(labels, units, decimals, better)
        joint = Joint.of_one(self._fit)
        request = Request(
            path,
            title,
            sections,
            alpha,
            choices,
            population,
            estimand,
            baseline,
            justification=justification,
            supporting=match_supporting(joint, supporting),
            template=template,
        )
        return write_report(request, joint, {"": self._material}, match_subgroups(joint, subgroups))

    @property
    def _material(self) -> FitData:
        study = self.model._study
        return FitData(self.model._sha256, study, study and self._analysis)

    def to_dict(self, alpha: float = 0.05) -> dict[str, Any]:
        """Give the record of this fit, in plain Python types.

        Parameters
        ----------
        alpha : float
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        dict
            :doc:`/record` describes the keys.
        """
        return record(self._fit, self.model._sha256, alpha)

    def to_json(self, path: str | PathLike[str] | None = None, *, alpha: float = 0.05) -> str:
        """Give :meth:`to_dict` as strict JSON.

        Parameters
        ----------
        path : str or path, optional
            A file to write the JSON to. The text is returned in either case.
        alpha : float
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        str
        """
        return as_json(self.to_dict(alpha), path)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {result_line(self._fit, 0.05)}>"
