"""The results of a grid of designs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._plots import simulations
from .._report.write import write_document
from .._text.labels import Labels
from .axes import Scale, grid_axes
from .protocol.content import Protocol
from .scenario import PlannedScenario
from .trials import Trials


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
        self._table, self._designs, self._job, self._reps = table, designs, trials.job, trials.reps
        self._trials, self._progress = trials, progress
        self._effect = designs[0]._estimand.effect
        self._axes = grid_axes(table.columns, Scale(self._effect))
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
        return self._table.copy()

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
        return simulations.rates(self._table, "power", "Power", self._axes, ax, x)

    def plot_type1_error(self, ax: Any = None, *, x: str | None = None) -> Any:
        """Plot the type I error against its nominal level.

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
        axes = {k: axis for k, axis in self._axes.items() if k != "true_effect" or k == x}
        table, alpha = self._table.drop_duplicates([*axes, "method"]), self._job.settings.alpha
        return simulations.rates(table, "type1_error", "Type I error", axes, ax, x, alpha)

    def report(
        self,
        path: Any,
        *,
        title: str | None = None,
        labels: Mapping[Any, Any] | None = None,
        units: str | None = None,
    ) -> Path:
        """Write the assumptions, sizes, power and type I error, worded for a protocol.

        Parameters
        ----------
        path : str or Path
            Its suffix chooses the format: ``.docx``, ``.html``, ``.md`` or ``.tex``.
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
        axes = grid_axes(self._table.columns, Scale(self._effect, units))
        protocol = Protocol(
            self._table,
            axes,
            self._designs,
            self._job,
            self._reps,
            self.seed,
            Labels(labels),
            units,
        )
        title = "Power and type I error of the planned trial" if title is None else title
        return write_document(path, title, protocol.sections())

    def __repr__(self) -> str:
        shown = self._table.filter(regex="^(?!reject_|type1_error_.*_mcse)")
        return shown.round(3).to_string(index=False)
