"""The results of a grid of designs."""

from typing import Any

import pandas as pd

from .._plots import simulations


class PowerGrid:
    """The results of :func:`power_grid`.

    Attributes
    ----------
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    def __init__(self, table: pd.DataFrame, alpha: float, seed: int) -> None:
        self._table, self._alpha, self.seed = table, alpha, seed

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the grid.

        Returns
        -------
        DataFrame
            A row for each ``n_trial``, ``allocation``, ``drift`` and ``method``, with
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
        x : {"n_trial", "allocation", "drift"}, optional
            The horizontal axis. The default is the one with most values.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return simulations.rates(self._table, "power", x, self._alpha, ax)

    def plot_type1_error(self, ax: Any = None, *, x: str | None = None) -> Any:
        """Plot the type I error against its nominal level.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        x : {"n_trial", "allocation", "drift"}, optional
            The horizontal axis. The default is the one with most values.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return simulations.rates(self._table, "type1_error", x, self._alpha, ax)

    def __repr__(self) -> str:
        shown = self._table.filter(regex="^(?!reject_|type1_error_.*_mcse)")
        return shown.round(3).to_string(index=False)
