"""The forest plot and the report of several fits."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from .._common.notes import listing
from .._plots.forest import drawing
from .._plots.forest.joint import joint_panels
from .._report.content import Request, write_report
from .._tables.joint import Joint
from .._text.choices import Choices
from .._text.joint_display import JointDisplay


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
        units: str | Mapping[Any, Any] | None = None,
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
        joint, choices = self._joint, Choices(labels, units, decimals, better)
        if joint.overall:
            shown = JointDisplay.of_subgroups(joint, choices.display(joint.overall), adjust, alpha)
        else:
            studies = {name: each.model._study for name, each in self._results.items()}
            shown = JointDisplay.of_analyses(joint, studies, choices, adjust, alpha)
        return drawing.draw(joint_panels(shown), ax)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        sections: str | Iterable[str] | None = None,
        adjust: str | None = None,
        alpha: float = 0.05,
        labels: Mapping[Any, Any] | None = None,
        units: str | Mapping[Any, Any] | None = None,
        decimals: int | Mapping[Any, int] | None = None,
        better: str | Mapping[Any, str] | None = None,
        population: str | None = None,
        estimand: Mapping[Any, Any] | None = None,
        baseline: Any = None,
        subgroups: Any = None,
    ) -> Path:
        """Write one report of all the analyses.

        Parameters
        ----------
        path : str or path
            Ends in ``.docx``, ``.html``, ``.md`` or ``.tex``.
        title : str, optional
            The title.
        sections : list of str, optional
            Those of :meth:`ExternalControlResults.report`; all by default.
            The results of ``subgroups()`` have only those that need no patient's row.
        adjust, alpha
            As in :meth:`summary_frame`, but stepwise tests show each analysis's own interval.
        labels, units, estimand : optional
            As in :meth:`ExternalControlResults.report`. An analysis's name can hold a dict of its
            own, as in ``labels={"Rash": {"outcome": "Time to rash"}}``. A text there renames the
            analysis, or in ``units`` is the unit of its outcome.
        decimals, better : optional
            The same, or a dict of them by analysis or by outcome. ``units`` and ``better`` must
            be dicts if the analyses differ in their outcome or their kind of effect.
        population, baseline : optional
            As in :meth:`ExternalControlResults.report`.
        subgroups : JointResults or dict of them, optional
            The results of ``subgroups()`` of one of the analyses, or a dict of them by analysis.

        Returns
        -------
        pathlib.Path
            The file written.
        """
        choices = Choices(labels, units, decimals, better)
        request = Request(
            path, title, sections, alpha, choices, population, estimand, baseline, adjust
        )
        by_subgroup = match_subgroups(self._joint, subgroups)
        fits = {} if self._joint.overall else self._results
        materials = {name: each._material for name, each in fits.items()}
        return write_report(request, self._joint, materials, by_subgroup)


def match_subgroups(joint: Joint, given: Any) -> dict[Any, Joint]:
    """Match the results of ``subgroups`` to the analyses that they came from."""
    if given is None:
        return {}
    if isinstance(given, JointPresentation):
        given = {next(iter(joint.sources_of(given._joint)), None): given}
    if not isinstance(given, Mapping):
        given = {None: given}
    for name, each in given.items():
        if not (isinstance(each, JointPresentation) and name in joint.sources_of(each._joint)):
            whose = "this fit returned"
            if list(joint.fits) != [""]:
                whose = (
                    "one of these analyses returned, or a dict of such results by analysis: "
                    + listing(joint.fits)
                )
            raise ValueError(f"`subgroups` must be what subgroups() of {whose}.")
    return {name: each._joint for name, each in given.items()}
