"""Earlier control arms, before any trial exists."""

from dataclasses import replace
from typing import Any

import pandas as pd

from .._core.control_arms import ControlArms
from .._core.families import POISSON
from .._core.notes import Note, warn
from .._estimators.borrowing.without_trial import pooled_arms
from .._input import arguments
from .._input.formulas.external_only import read_external
from .._input.formulas.specification import FormulaArguments, specify
from .._input.options import read_options
from .._input.plausibility.published_rows import outlier_notes
from .._input.published import read_published
from .._output.plots.forest import drawing
from .._output.plots.forest.panels import history_panel
from .._output.text.history import HistoryDisplay, summarize
from .._output.text.summary_layout import Summary
from .._planning.history import HistoryScenario
from .._storage.history_layout import rebuild_history_with, restore_history, write_history


class HistoricalControls:
    """Earlier control arms: how far they differ, and what they predict of a new trial's.

    Give it to ``ExternalControlModel.from_formula`` as ``published`` to borrow from them.

    Parameters
    ----------
    table : DataFrame or dict
        A row for each study. The other arguments name its columns: ``events`` and ``n`` for
        proportions; ``events`` and ``exposure`` for rates; ``mean``, ``sd`` and ``n``; or ``mean``
        and ``std_err``, with ``n`` if it is known.
    study : str, optional
        The studies' names. The default is an index of text, or else "Study 1", "Study 2", etc.
    events : str, optional
        The patients who had the event or, with ``exposure``, the events.
    n : str, optional
        The control patients.
    mean : str, optional
        A measurement's mean. With ``std_err`` it may be any estimate that is about normal, such
        as survival at a horizon (from 0 to 1) or a measured drift.
    sd : str or float, optional
        The SD between patients. One number serves for every study.
    std_err : str, optional
        The standard error of ``mean``.
    exposure : str, optional
        The arm's total time at risk, in the units of the trial's.

    Examples
    --------
    >>> from sm_extcontrol import HistoricalControls
    >>> arms = {"responders": [23, 12, 19, 9, 39], "patients": [107, 44, 51, 39, 139]}
    >>> history = HistoricalControls(arms, events="responders", n="patients")
    >>> [round(limit, 2) for limit in history.prediction_interval()]
    [0.16, 0.42]
    """

    def __init__(
        self,
        table: Any,
        *,
        study: str | None = None,
        events: str | None = None,
        n: str | None = None,
        mean: str | None = None,
        sd: str | float | None = None,
        std_err: str | None = None,
        exposure: str | None = None,
        **unknown: Any,
    ) -> None:
        arguments.no_others(HistoricalControls.__init__, unknown)
        arms = read_published(
            table, study, events=events, n=n, mean=mean, sd=sd, std_err=std_err, exposure=exposure
        )
        self._set(arms, None)
        warn(self._all_notes)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        source: str | None = None,
        family: Any = "gaussian",
        exposure: Any = None,
        subject: str | None = None,
        visit: str | None = None,
        effect: str | None = None,
        at: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
        **unknown: Any,
    ) -> "HistoricalControls":
        """Compare control patients from several sources, each adjusted to the pooled covariates.

        Parameters
        ----------
        formula : str
            The outcome and the baseline covariates, as the trial's analysis will have them.
        data : DataFrame or dict
            Control patients alone. By default, rows that lack a value are left out, with a warning.
        subset : array_like, optional
            The rows to use, as a boolean mask or as index labels.
        source : str
            The column that names each patient's study or registry.
        family, exposure, subject, visit, missing, eval_env : optional
            As in :meth:`ExternalControlModel.from_formula`.
        effect, at : optional
            As in :meth:`ExternalControlModel.fit`. The sources are compared by what that effect
            compares: with ``Surv``, by their log hazard ratios to all of them together or, given
            ``at``, by their survival or cumulative incidence then.

        Returns
        -------
        HistoricalControls
        """
        arguments.no_others(HistoricalControls.from_formula, unknown)
        if source is None:
            raise ValueError("Give `source`: it is the column that names each patient's study.")
        columns = {"source": source, "exposure": exposure, "subject": subject, "visit": visit}
        given = FormulaArguments(
            formula,
            treat=...,
            propensity=0.5,
            family=family,
            missing=missing,
            eval_env=eval_env,
            **columns,
        )
        specification = specify(given)
        if effect is None and at is not None:
            at_a_time = (each for each in specification.endpoint.effects if each.horizon)
            effect = next((each.name for each in at_a_time), None)
        options = read_options(specification.endpoint, effect, at=at)
        rows = read_external(specification, data, subset)
        design = rows.designs["formula"]
        arms, notes = pooled_arms(rows.response, design, rows.sources, rows.source_names, options)
        history = cls._of(replace(arms, doubts=(*rows.notes, *notes, *outlier_notes(arms))))
        warn(history._all_notes)
        return history

    @classmethod
    def _of(cls, arms: ControlArms, tau: float | None = None) -> "HistoricalControls":
        """Wrap arms that are already read. ``tau`` is the prespecified value, if any."""
        history = cls.__new__(cls)
        history._set(arms, tau)
        return history

    def _set(self, arms: ControlArms, tau: float | None) -> None:
        self._arms, self._prespecified = arms, tau
        self._prediction = arms.predict(tau)

    @property
    def _notes(self) -> tuple[Note, ...]:
        """The doubts about the data, which a model that borrows from it repeats in its reports."""
        return self._arms.doubts

    @property
    def _all_notes(self) -> list[Note]:
        return [*self._notes, *self._arms.notes(self._prespecified)]

    @property
    def tau(self) -> float:
        """The SD between the studies' true means, by Paule and Mandel's method.

        It is on the link scale: log odds for proportions, log for rates, else the outcome's own.
        With one study it is NaN, and so is the prediction.
        """
        return self._arms.tau

    @property
    def tau_upper(self) -> float:
        """The one-sided 70% upper limit of ``tau``, which the prediction uses.

        The ``history`` of a fit with a prespecified tau predicts with the prespecified value.
        """
        return self._arms.tau_upper

    @property
    def predictive_sd(self) -> float:
        """The SD of a new trial's true control mean about the prediction, on the link scale."""
        return self._prediction.sd

    @property
    def effective_size(self) -> float:
        """The number of control patients whose mean would be as precise as the prediction.

        For rates it is a time at risk. It is NaN if the studies' sizes are unknown.
        """
        return self._prediction.effective_size

    def prediction_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give limits for a new trial's true control mean, as a proportion, a rate or a mean.

        Parameters
        ----------
        alpha : float
            The interval has the level ``1 - alpha``.

        Returns
        -------
        tuple of float
            The lower and the upper limit. The trial's observed mean also has sampling error.
        """
        return self._prediction.interval(arguments.number("alpha", alpha, 0, 1))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the studies.

        Parameters
        ----------
        alpha : float
            The confidence level is ``1 - alpha``.

        Returns
        -------
        DataFrame
            A row for each study: ``n`` or ``exposure``, and any ``events``; its ``estimate``,
            ``ci_lower`` and ``ci_upper`` on the natural scale; the ``link_estimate`` and
            ``link_std_err`` that give tau; and its ``weight`` in the prediction.
        """
        arms = self._arms
        columns = {"exposure" if arms.scale is POISSON else "n": arms.sizes}
        if arms.events is not None:
            columns["events"] = arms.events
        observed = arms.observed(arguments.number("alpha", alpha, 0, 1))
        columns |= dict(zip(("estimate", "ci_lower", "ci_upper"), observed.T, strict=True))
        columns |= {"link_estimate": arms.estimates, "link_std_err": arms.variances**0.5}
        columns["weight"] = self._prediction.weights
        return pd.DataFrame(columns, pd.Index(arms.names, name="study"), copy=True)

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """Summarize the studies, their spread and the prediction, as text, HTML or LaTeX.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.
        title : str, optional
            The title.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarize(self._shown(alpha), self._all_notes, title)

    def plot_forest(self, ax: Any = None, *, alpha: float = 0.05, units: str | None = None) -> Any:
        """Plot each study, and the prediction for a new trial.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha : float
            The intervals have the level ``1 - alpha``.
        units : str, optional
            The unit of a measurement, or of the time at risk.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if not isinstance(units, str | None):
            raise ValueError(f"`units` must be text, such as 'metres', not {units!r}.")
        return drawing.draw([history_panel(self._shown(alpha, units))], ax)

    def scenario(
        self,
        n_trial: int,
        allocation: float,
        true_effect: float,
        drift: float | None = None,
        *,
        effect: str | None = None,
        sd: float | None = None,
        follow_up: float | None = None,
        dispersion: float | None = None,
        dropout: float | None = None,
    ) -> HistoryScenario:
        """Describe a trial that will borrow from these studies, for planning.

        Give it to :func:`sample_size`, :func:`simulate` or :func:`power_grid`. Its patients have
        no covariates.

        Parameters
        ----------
        n_trial : int
            The number of randomized patients.
        allocation : float
            The share treated.
        true_effect : float
            On the scale of ``effect``.
        drift : float, optional
            The trial's true control mean falls short of the prediction by this much, on the scale
            of ``effect``. By default the true control mean is drawn from the prediction.
        effect : {"difference", "log_ratio", "log_odds_ratio"}, optional
            The scale of ``true_effect`` and ``drift``, and the default one to estimate.
        sd : float, optional
            A measurement's SD in the trial. The default is the studies' pooled SD.
        follow_up : float, optional
            For a rate, each patient's time at risk, in the units of ``exposure``.
        dispersion : float, optional
            For a rate, k in a count's variance, m + k m^2. The default of 0 gives Poisson counts.
        dropout : float, optional
            The share of outcomes that are lost, completely at random. Not for a rate.

        Returns
        -------
        scenario
        """
        if self._arms.quantity:
            raise ValueError(
                f"A scenario cannot draw event times from each source's {self._arms.quantity}. "
                "Give the patients' rows to ExternalDataScenario, with `source`."
            )
        return HistoryScenario(
            self._prediction,
            n_trial,
            allocation,
            true_effect,
            drift,
            effect=effect,
            sd=sd,
            follow_up=follow_up,
            dispersion=dispersion,
            dropout=dropout,
        )

    def _shown(self, alpha: float, units: str | None = None) -> HistoryDisplay:
        alpha = arguments.number("alpha", alpha, 0, 1)
        return HistoryDisplay.of(self._prediction, alpha, unit=units)

    def __reduce__(self) -> tuple[Any, tuple[dict[str, Any]]]:
        return restore_history, (write_history(self._arms, self._prespecified),)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


rebuild_history_with(HistoricalControls._of)
