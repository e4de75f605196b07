"""The plots and the report of one fit."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from .._common.warning_classes import warn
from .._input import arguments
from .._input.options import read_settings
from .._plots import diagnostics, forest
from .._report.content import HEADINGS, Content, Material
from .._report.write import write_document
from .._tables.balance import balance
from .._tables.comparators import compare
from .._tables.overlap import overlap
from .inherited import BaseResults


class Presentation(BaseResults):
    """The methods of ``ExternalControlResults`` that draw or write."""

    def plot_forest(
        self, ax: Any = None, *, methods: str | Iterable[str] | None = None, alpha: float = 0.05
    ) -> Any:
        """Plot :meth:`compare`, setting apart the methods that need exchangeability.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        methods : list of str, optional
            As in :meth:`compare`.
        alpha : float
            One less the confidence level.

        Returns
        -------
        matplotlib.figure.Figure
        """
        table, notes = compare(self._analysis, methods, read_settings({"alpha": alpha}))
        warn(notes)
        return forest.methods_forest(self._fit, table, alpha, ax)

    def plot_overlap(self, ax: Any = None) -> Any:
        """Plot the participation probabilities of trial and external controls.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return diagnostics.overlap(overlap(self._analysis, self.model._patients), ax)

    def plot_balance(self, ax: Any = None) -> Any:
        """Plot the standardized differences before and after participation weighting.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return diagnostics.balance(balance(self._analysis, self.model._patients), ax)

    def plot_lambda(self, ax: Any = None) -> Any:
        """Plot the variance against lambda, with the chosen value marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return diagnostics.variance_curve(self._fit, ax)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        sections: str | Iterable[str] | None = None,
        alpha: float = 0.05,
    ) -> Path:
        """Write a report that holds no patient-level rows.

        Parameters
        ----------
        path : str or path
            Ends in ``.html``, ``.md`` or ``.tex``. HTML embeds its plots; the others keep
            them in a ``figures`` folder beside the report.
        title : str, optional
            The title.
        sections : list of str, optional
            Any of ``result``, ``patients``, ``baseline``, ``estimates``, ``comparison``,
            ``diagnostics``, ``warnings``, ``methods`` and ``provenance``; all by default.
        alpha : float
            One less the confidence level.

        Returns
        -------
        pathlib.Path
            The file written.
        """
        names = list(HEADINGS)
        names = names if sections is None else list(arguments.choices("sections", sections, names))
        content = Content(self._material, arguments.number("alpha", alpha, 0, 1))
        default = f"Analysis of {self._fit.description.outcome} with external controls"
        return write_document(path, default if title is None else title, content.sections(names))

    @property
    def _material(self) -> Material:
        study = self.model._study
        return Material(self._fit, self.model._sha256, study, study and self._analysis)
