"""The plots and the report of one fit."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from .._common.warning_classes import warn
from .._input import arguments
from .._input.options import read_settings
from .._plots import diagnostics
from .._plots.forest import drawing
from .._plots.forest.panels import methods_panel
from .._plots.survival import survival
from .._plots.visits import visits
from .._report.content import Request, write_report
from .._report.dossier import Material
from .._tables.balance import balance
from .._tables.by_visit import by_visit
from .._tables.comparators import compare
from .._tables.curves import curves
from .._tables.joint import Joint
from .._tables.overlap import overlap
from .._text.choices import Choices
from .._text.wording import sentence_case
from .inherited import BaseResults
from .joint_presentation import match_subgroups


class Presentation(BaseResults):
    """The methods of ``ExternalControlResults`` that draw or write."""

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
            Where to draw.
        methods : list of str, optional
            As in :meth:`compare`. The default is its rows, and ``ancova``.
        alpha : float
            One less the confidence level.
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
        compared = compare(self._analysis, methods, read_settings(alpha=alpha), with_ancova=True)
        warn(compared.notes)
        return drawing.draw([methods_panel(shown, compared.table, alpha)], ax)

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

    def plot_balance(self, ax: Any = None, *, labels: Mapping[Any, Any] | None = None) -> Any:
        """Plot the standardized differences before and after participation weighting.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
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
        """Plot the variance against lambda, or the weights if there are over two components.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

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
            Where to draw.
        labels : dict, optional
            Display text for the arms and the outcome, as in :meth:`report`.
        units : str, optional
            The unit of time.

        Returns
        -------
        matplotlib.figure.Figure
        """
        shown, options = Choices(labels, units).display(self._fit), self._options
        own = curves(self.model._patients.sample)
        arms = [(shown.groups[group], group, curve) for group, curve in own.items()]
        return survival(shown, arms, [options.at] if options.effect.horizon else [], ax)

    def plot_visits(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, Any] | None = None,
        units: str | Mapping[str, str] | None = None,
    ) -> Any:
        """Plot the observed means and :meth:`by_visit`, with the patients seen at each visit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The two panels share its place.
        alpha : float
            One less the confidence level.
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
        arms = [(shown.groups[group], group, seen) for group, seen in observed.items()]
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
            Any of ``result``, ``estimand``, ``patients``, ``baseline``, ``course``,
            ``subgroups``, ``estimates``, ``comparison``, ``drift``, ``missing``, ``sensitivity``,
            ``diagnostics``, ``warnings``, ``methods`` and ``provenance``; all by default. One that
            has no meaning for the fit is left out.
        alpha : float
            One less the confidence level. The test's level is ``alpha``, or half of it if the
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

        Returns
        -------
        pathlib.Path
            The file written.
        """
        choices = Choices(labels, units, decimals, better)
        request = Request(path, title, sections, alpha, choices, population, estimand, baseline)
        joint = Joint.of_one(self._fit)
        return write_report(request, joint, {"": self._material}, match_subgroups(joint, subgroups))

    @property
    def _material(self) -> Material:
        study = self.model._study
        return Material(self.model._sha256, study, study and self._analysis)
