"""The results of a grid of designs."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core.options import Options
from .._estimators.resampling.runner import progress_bar
from .._input import arguments
from .._output.plots import simulations
from .._output.plots.simulations import Axis, Levels
from .._output.report.write import report_path, write_document
from .._output.text.labels import Labels
from .axes import DriftWords, grid_axes
from .exact.decision_table import decision_rows
from .exact.size import exact_sizes
from .exact.trials import ExactTrials
from .protocol.content import sections
from .protocol.findings import ROBUST_PRIOR, Findings, compared_methods
from .scenario import Plan, PlannedScenario
from .search import LARGEST_TRIAL, SearchSettings, Size, find_sizes, read_sizes
from .trials import TAIL_COLUMNS, against_the_trial_alone

_USUAL_POWER = 0.8


class PowerGrid:
    """The results of :func:`power_grid`.

    Attributes
    ----------
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    def __init__(
        self,
        cells: list[dict[str, Any]],
        table: pd.DataFrame,
        designs: list[PlannedScenario],
        trials: ExactTrials,
        progress: bool | None,
    ) -> None:
        self._table, self._designs, self._trials, self._progress = table, designs, trials, progress
        self._cells = cells
        self._sizes: dict[float, dict[str, Size]] = {}  # by target, so a second report is quick
        self.seed = trials.seed

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the grid.

        Returns
        -------
        DataFrame
            A row for each ``n_trial``, ``allocation``, ``drift`` and ``method``, and each
            ``true_effect`` and ``n_external`` if those were given. It has
            ``power``, ``type1_error`` and the ``failed`` draws. ``reject_larger`` and
            ``reject_smaller`` are the rejections in each direction at the true effect, and
            ``type1_error_larger`` and ``type1_error_smaller`` those under the null. Each rate
            has a Monte Carlo error, such as ``power_mcse``.

            A ``drift`` of NaN is drawn for each trial, so its rates are averages. A history's
            scenario adds the true ``control_mean``. A ``design`` adds the columns on stopping
            of :meth:`SimulationResults.summary_frame`, and the same under the null, such as
            ``expected_size_null``. Its type I error overrules any stop for futility.
        """
        return self._table.drop(columns=TAIL_COLUMNS)

    def decision_table(self) -> pd.DataFrame:
        """Give the treated responders that are needed, for each count of control responders.

        It is available where the grid is computed exactly: for a yes-or-no outcome planned from a
        history. The rule holds for an analysis with no covariates and no missing outcomes.

        Returns
        -------
        DataFrame
            A row for each ``n_trial``, ``allocation``, ``method`` and count of
            ``control_responders``, with the arms' sizes ``n_treated`` and ``n_control``. The null
            hypothesis is rejected if the treated responders number ``treated_at_least`` or more,
            or, for the alternative ``"smaller"``, ``treated_at_most`` or fewer. A two-sided test
            has both columns. A missing value means that no count is enough.

            A ``design`` adds the ``look``, and a rule for futility adds ``futile_at_most`` or
            ``futile_at_least``. A look that falls inside a block of the allocation ratio has rows
            for each pair of arm sizes that it can have, the likeliest first.

            If a rule has ``exceptions``, that column lists the treated counts beyond the threshold
            for which the rule does not hold, such as those that give an infinite estimate.
        """
        by_arms = {(d.plan.n_treated, d.plan.n_control): d for d in self._designs}
        if reason := self._trials.why_simulated(max(map(sum, by_arms))):
            raise ValueError(
                f"This grid has no decision table, because {reason}. Use power_grid on a "
                "history's scenario for a yes-or-no outcome, with the patients who complete."
            )
        tables = {
            (design.plan.n_trial, design.plan.allocation, method): decision_rows(
                self._trials, design, method
            )
            for design in by_arms.values()
            for method in self._trials.job.methods
        }
        names = ["n_trial", "allocation", "method"]
        table = pd.concat(tables, names=names).reset_index(names).reset_index(drop=True)
        return table if table["exceptions"].ne("").any() else table.drop(columns="exceptions")

    def plot_power(self, ax: Any = None, *, x: str | None = None) -> Any:
        """Plot power, with two Monte Carlo errors either side.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        x : {"n_trial", "allocation", "drift", "true_effect", "n_external"}, optional
            The horizontal axis. The default is the one with most values.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return simulations.rates(self._table, "power", self._axes(), ax, x)

    def plot_type1_error(self, ax: Any = None, *, x: str | None = None) -> Any:
        """Plot the type I error against its nominal level.

        Methods that pool do not set the scale. Where one is above it, an arrowhead says so.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        x : {"n_trial", "allocation", "drift", "true_effect", "n_external"}, optional
            The horizontal axis. The default is the one with most values.

        Returns
        -------
        matplotlib.figure.Figure
        """
        # Under the null, the true effects are all one design.
        axes = {k: axis for k, axis in self._axes().items() if k != "true_effect" or k == x}
        table, job = self._table.drop_duplicates([*axes, "method"]), self._trials.job
        levels = Levels.of(job.options, job.settings.alpha)
        return simulations.rates(table, "type1_error", axes, ax, x, levels)

    def report(
        self,
        path: Any,
        *,
        power: float | None = _USUAL_POWER,
        sizes: pd.DataFrame | None = None,
        justification: str | None = None,
        title: str | None = None,
        labels: Mapping[Any, Any] | None = None,
        units: str | None = None,
        template: str | PathLike[str] | None = None,
    ) -> Path:
        """Write the recommended size, assumptions, power and type I error, for a protocol.

        The recommended trial is added at the grid's drifts, if the grid lacks it. With
        earlier studies or several sources the report also gives the average rates and, unless
        the grid has drifts, those at a range of likely ones.

        The report says whether its figures are exact or simulated. An exact report adds the
        decision table, and curves of power and type I error against the true control proportion.
        If the grid's ``methods`` include ``"robust_prior"``, the report sets three designs side
        by side, each at its own size: the trial alone, ``combined`` and the prior.

        Parameters
        ----------
        path : str or Path
            Its suffix chooses the format: ``.docx``, ``.html``, ``.md`` or ``.tex``.
        power : float or None
            The target. The report opens with the size that ``combined`` needs for it, and the
            patients saved against the better ANCOVA. That takes a search, as in
            :func:`sample_size`, at the scenario's own values and with the grid's ``reps`` and
            seed. There is none if ``power`` is None, if the grid has no ``combined``, if the
            scenario's own effect gives no power, or if a ``design`` fixes the size.
        sizes : DataFrame, optional
            What :func:`sample_size` returned for the same scenario and options. The report then
            recommends that size, for that search's target, and makes no search of its own.
        justification : str, optional
            The sponsor's reasons for ``max_drift`` or ``heterogeneity``. A blank line starts a
            paragraph.
        title : str, optional
            The document's title.
        labels : dict, optional
            The text to show for columns, for methods such as ``"combined"``, and for the
            arms ``"treated"`` and ``"control"``. The key ``"outcome"`` names the outcome.
        units : str, optional
            The outcome's unit, or that of time for survival and rates. Nothing is converted.
        template : str or Path, optional
            A Word file (``.docx`` or ``.dotx``) whose styles, page setup, header and footer are
            used. Only for a Word report.

        Returns
        -------
        Path
            The file written.
        """
        if not isinstance(units, str | None):
            raise ValueError(f"`units` must be text, such as 'months', not {units!r}.")
        title = "Power and type I error of the planned trial" if title is None else title
        path, words, trials = report_path(path, template), Labels(labels), self._trials
        _check_justification(justification, trials.job.options)
        search, found = self._search(power) if sizes is None else self._earlier_search(sizes, power)
        combined = found.get("combined")
        cells = self._cells_to_report(
            combined.design.plan if combined and combined.reached else None
        )
        table, designs = trials.grid(cells, self._progress)
        findings = Findings(
            table, designs, trials, search, found, words, units, justification, self._progress
        )
        return write_document(path, title, sections(findings), template)

    def _axes(self) -> dict[str, Axis]:
        scenario, options = self._trials.scenario, self._trials.job.options
        scale = scenario.scale(scenario.estimand.effect, None)
        drift = DriftWords.of(self._designs, options, scale)
        return grid_axes(self._table.columns, scenario, options, drift)

    def _search(self, power: Any) -> tuple[SearchSettings | None, dict[str, Size]]:
        """Find the sizes as ``sample_size`` would, if there are any to find."""
        trials, job = self._trials, self._trials.job
        if power is None:
            return None, {}
        target = arguments.number("power", power, job.settings.alpha, 1)
        fixed = job.design is not None and job.design.size is not None
        if fixed or "combined" not in job.methods or not trials.has_power(trials.scenario):
            return None, {}
        if target not in self._sizes:
            methods = against_the_trial_alone(job, trials.scenario).methods
            methods += (ROBUST_PRIOR,) if ROBUST_PRIOR in job.methods else ()
            self._sizes[target] = self._find_sizes(trials.only(methods), target)
        return SearchSettings.of(trials, target), self._sizes[target]

    def _find_sizes(self, trials: ExactTrials, target: float) -> dict[str, Size]:
        if sizes := exact_sizes(trials, trials.job.methods, target, LARGEST_TRIAL):
            return sizes
        with progress_bar(trials.reps, self._progress) as bar:
            return find_sizes(trials, trials.job, target, LARGEST_TRIAL, bar)

    def _earlier_search(self, sizes: Any, power: Any) -> tuple[SearchSettings, dict[str, Size]]:
        search, found = read_sizes(sizes, self._trials)
        if power not in (_USUAL_POWER, search.target):
            raise ValueError(
                f"`power` is {power!r}, but `sizes` was found for {search.target:g}. Remove it."
            )
        if "combined" not in self._trials.job.methods:
            raise ValueError(
                "`sizes` recommends a trial for 'combined', which this grid did not simulate. Name "
                "it in power_grid's `methods`."
            )
        if lacking := [name for name in compared_methods(self._trials) if name not in found]:
            raise ValueError(
                f"The report compares designs with the robust prior, but `sizes` has no row for "
                f"{lacking[0]!r}. Give sample_size methods={list(compared_methods(self._trials))}."
            )
        return search, found

    def _cells_to_report(self, recommended: Plan | None) -> list[dict[str, Any]]:
        """Add what a protocol must show to the grid's cells, and put them in order."""
        scenario, cells = self._trials.scenario, list(self._cells)
        drifts = list(dict.fromkeys(cell["drift"] for cell in cells))
        if scenario.control_arms is not None:
            sized = scenario if recommended is None else scenario.with_plan(**vars(recommended))
            likely = [*sized.likely_drifts(), *sized.drifts_at_bound(self._trials.job.options)]
            spanned = drifts == [None] or compared_methods(self._trials)
            extra_drifts = [None, *(likely if spanned else [])]
            added = (cell | {"drift": drift} for cell in cells for drift in extra_drifts)
            cells, drifts = (
                cells + [c for c in added if self._trials.allows(**c)],
                drifts + extra_drifts,
            )
        if recommended is not None:
            recommended_cell = {name: getattr(recommended, name) for name in cells[0]}
            as_given = replace(recommended, allocation=scenario.plan.allocation)
            if as_given.differs_only_in_drift(recommended):  # as 0.667 is to 2/3
                recommended_cell["allocation"] = as_given.allocation
            added = (recommended_cell | {"drift": drift} for drift in (*drifts, recommended.drift))
            cells += [cell for cell in added if self._trials.allows(**cell)]
        sign = 1 if scenario.control_mean(0.0) is None else -1  # control means should rise

        def order(cell: dict[str, Any]) -> tuple[float, ...]:
            drift = -np.inf if cell["drift"] is None else sign * cell["drift"]
            return tuple((cell | {"drift": drift}).values())

        return [cell for _, cell in sorted({order(cell): cell for cell in cells}.items())]

    def __repr__(self) -> str:
        shown = self.summary_frame().filter(regex="^(?!reject_|type1_error_.*_mcse)")
        return shown.round(3).to_string(index=False)


def _check_justification(justification: Any, options: Options) -> None:
    if justification is None:
        return
    if not isinstance(justification, str) or not justification.strip():
        raise ValueError(f"`justification` must be some text, not {justification!r}.")
    if not options.assumption.borrows:
        raise ValueError(
            "`justification` gives the reasons for an assumption about the external controls, and "
            "this analysis makes none. Remove it."
        )
