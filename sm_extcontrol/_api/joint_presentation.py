"""The forest plot and the report of several fits."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from .._plots.forest import drawing
from .._plots.forest.joint import JointDisplay
from .._report.content import Request
from .._report.joint_content import HEADINGS, JointContent
from .._report.write import report_path, write_document
from .._tables.joint import Joint


class JointPresentation:
    """The methods of ``JointResults`` that draw or write."""

    _joint: Joint
    _results: dict[Any, Any]

    def plot_forest(
        self,
        ax: Any = None,
        *,
        adjust: str | None = None,
        alpha: float = 0.05,
        labels: Mapping[Any, Any] | None = None,
        units: str | Mapping[Any, str] | None = None,
        decimals: int | Mapping[Any, int] | None = None,
        better: str | Mapping[Any, str] | None = None,
    ) -> Any:
        """Plot each estimate, with a panel for each unit, or subgroups with their interactions.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Several panels share its place.
        adjust, alpha
            As in :meth:`summary_frame`.
        labels, units, decimals, better : optional
            As in :meth:`report`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return drawing.draw(self._display(locals()).panels(), ax)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        sections: str | Iterable[str] | None = None,
        adjust: str | None = None,
        alpha: float = 0.05,
        labels: Mapping[Any, Any] | None = None,
        units: str | Mapping[Any, str] | None = None,
        decimals: int | Mapping[Any, int] | None = None,
        better: str | Mapping[Any, str] | None = None,
        population: str | None = None,
        estimand: Mapping[str, str] | None = None,
        baseline: Any = None,
    ) -> Path:
        """Write one report of all the analyses.

        Parameters
        ----------
        path : str or path
            Ends in ``.docx``, ``.html``, ``.md`` or ``.tex``.
        title : str, optional
            The title.
        sections : list of str, optional
            Any of ``result``, ``estimand``, ``patients``, ``baseline``, ``course``,
            ``warnings``, ``methods`` and ``provenance``; all by default. Subgroups have no
            ``baseline`` or ``course``.
        adjust, alpha
            As in :meth:`summary_frame`.
        labels, population, estimand, baseline : optional
            As in :meth:`ExternalControlResults.report`. ``labels`` can rename the analyses too.
        units, decimals, better : optional
            The same, or a dict of them by analysis or by outcome. ``units`` and ``better`` must
            be dicts if the analyses differ in their outcome or their kind of effect.

        Returns
        -------
        pathlib.Path
            The file written.
        """
        given = dict(locals())
        request, path = Request.read(given, list(HEADINGS)), report_path(path)
        joint = self._display(given)
        if title is None and joint.overall:
            title = f"Subgroup analysis: {joint.overall.outcome}"
        elif title is None:
            external = any("external" in shown.groups for shown in joint.displays)
            title = "Joint analysis" + " with external controls" * external
        materials = {name: each._material for name, each in self._results.items()}
        return write_document(path, title, JointContent(joint, materials, request).sections())

    def _display(self, given: Mapping[str, Any]) -> JointDisplay:
        studies = {name: each.model._study for name, each in self._results.items()}
        return JointDisplay.read(self._joint, studies, given)
