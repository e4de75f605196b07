"""The results of a grid of designs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._estimators.resampling.runner import progress_bar
from .._input import arguments
from .._output.plots import simulations
from .._output.plots.simulations import Axis, Levels
from .._output.report.write import report_path, write_document
from .._output.text.labels import Labels
from .axes import grid_axes
from .protocol.content import sections
from .protocol.findings import Findings
from .scenario import PlannedScenario
from .search import LARGEST_TRIAL, Size, find_sizes
from .trials import OTHER_TAIL, Trials, against_the_trial_alone


class PowerGrid:
    """The results of :func:`power_grid`.

    Attributes
    ----------
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        designs: list[PlannedScenario],
        trials: Trials,
        progress: bool | None,
    ) -> None:
        self._table, self._designs, self._trials, self._progress = table, designs, trials, progress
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
        """
        return self._table.drop(columns=[OTHER_TAIL, f"{OTHER_TAIL}_mcse"])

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
        power: float | None = 0.8,
        title: str | None = None,
        labels: Mapping[Any, Any] | None = None,
        units: str | None = None,
    ) -> Path:
        """Write the recommended size, assumptions, power and type I error, for a protocol.

        Parameters
        ----------
        path : str or Path
            Its suffix chooses the format: ``.docx``, ``.html``, ``.md`` or ``.tex``.
        power : float or None
            The target. The report opens with the size that ``combined`` needs for it, and the
            patients saved against the better ANCOVA. That takes a search, as in
            :func:`sample_size`, at the scenario's own values and with the grid's seed. There is
            none if ``power`` is None, if the grid has no ``combined``, or if the scenario's own
            effect gives no power.
        title : str, optional
            The document's title.
        labels : dict, optional
            The text to show for columns, for methods such as ``"combined"``, and for the
            arms ``"treated"`` and ``"control"``. The key ``"outcome"`` names the outcome.
        units : str, optional
            The outcome's unit, or that of time for survival and rates. Nothing is converted.

        Returns
        -------
        Path
            The file written.
        """
        if not isinstance(units, str | None):
            raise ValueError(f"`units` must be text, such as 'months', not {units!r}.")
        path, words, alpha = report_path(path), Labels(labels), self._trials.job.settings.alpha
        target = None if power is None else arguments.number("power", power, alpha, 1)
        sizes = {} if target is None else self._sizes_for(target)
        findings = Findings(
            self._table, self._axes(units), self._designs, self._trials, target, sizes, words, units
        )
        title = "Power and type I error of the planned trial" if title is None else title
        return write_document(path, title, sections(findings))

    def _axes(self, units: str | None = None) -> dict[str, Axis]:
        scenario = self._trials.scenario
        scale = scenario._scale(scenario._estimand.effect, units)
        return grid_axes(self._table.columns, scale, scenario._edges(self._trials.job.options))

    def _sizes_for(self, target: float) -> dict[str, Size]:
        trials = self._trials
        if "combined" not in trials.job.methods or not trials.has_power(trials.scenario):
            return {}
        if target not in self._sizes:
            with progress_bar(trials.reps, self._progress) as bar:
                job = against_the_trial_alone(trials.job, trials.scenario)
                self._sizes[target] = find_sizes(trials, job, target, LARGEST_TRIAL, bar)
        return self._sizes[target]

    def __repr__(self) -> str:
        shown = self.summary_frame().filter(regex="^(?!reject_|type1_error_.*_mcse)")
        return shown.round(3).to_string(index=False)
