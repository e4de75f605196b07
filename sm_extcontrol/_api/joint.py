"""Several fits that share patients."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .._analyses.fit import SummaryLevelFit
from .._analyses.joint import Joint, Member, correlation, matching_notes
from .._core.notes import Note, listing, warn
from .._input.records.subjects import relabelled_notes
from .._output.plots.forest import drawing
from .._output.plots.forest.panels import joint_panels
from .._output.record import as_json, joint_record
from .._output.report.content import Request, write_report
from .._output.text.choices import Choices
from .._output.text.joint_display import JointDisplay
from .._output.text.summaries import summarize_joint
from .._output.text.summary_layout import Summary
from .._storage import Storable
from .._storage.files import load_pickle, save_pickle
from .._storage.joint_layout import rebuild_joint_with, restore_joint, write_joint
from .inherited import BaseResults


class JointResults(Storable, Mapping[Any, Any]):
    """The combined estimates of several fits, such as doses or endpoints, taken together.

    Their joint covariance comes from each patient's influence on each estimate. It also
    works as a dict of the fits, for :func:`results_table` and :func:`plot_results`.

    Parameters
    ----------
    results : dict of ExternalControlResults
        The fits by name, in the order in which a fixed sequence would test them. Each model
        needs ``subject``, by which the patients are matched.

    Examples
    --------
    >>> from sm_extcontrol import ExternalControlModel, JointResults, datasets
    >>> data = datasets.load_schizophrenia().reset_index(names="id")  # synthetic
    >>> def fit(outcome, **more):
    ...     return ExternalControlModel.from_formula(f"{outcome} ~ age + panss0", data,
    ...         source="S", treat="A", propensity=0.5, subject="id", **more).fit()
    >>> response = fit("I(Y < 0.7 * panss0)", family="binomial")
    >>> joint = JointResults({"score": fit("Y"), "response": response})
    >>> list(joint.summary_frame(adjust="holm").index)
    ['score', 'response']
    """

    def __init__(self, results: Mapping[Any, Any]) -> None:
        if not (
            isinstance(results, Mapping)
            and results
            and all(isinstance(r, BaseResults) for r in results.values())
        ):
            raise ValueError(
                "`results` must be a dict of fitted results, by name. Call fit() on each."
            )
        influence, treated, external = [], {}, {}
        for name, each in results.items():
            study = each.model._patients
            if study.subjects is None:
                raise ValueError(
                    f"The model of {name!r} has no `subject`, so its patients cannot be matched "
                    "with the others'. Give from_formula the column that identifies them."
                )
            patients = pd.Index(study.subjects)[study.order]
            influence.append(each._influence(patients))
            treated[name] = pd.Series(study.sample.a, patients)[: study.sample.n_trial]
            external[name] = patients[study.sample.external].tolist()
        notes = matching_notes(treated) + relabelled_notes(external)
        warn(notes)
        members = [Member(name, None, each._fit.counts) for name, each in results.items()]
        self._set(results, members, influence, notes=notes)

    def _set(
        self,
        results: Mapping[Any, Any],
        members: Sequence[Member],
        influence: Sequence[pd.Series],
        overall: SummaryLevelFit | None = None,
        notes: Sequence[Note] = (),
    ) -> None:
        self._results = dict(results)
        self._joined = Joint(tuple(members), correlation(influence), overall, tuple(notes))

    @property
    def _joint(self) -> Joint:
        """The joint result with each fit's current state, such as a later randomization test."""
        members = [
            replace(member, fit=each._fit, sha256=each.model._sha256)
            if (each := self._results.get(member.name))
            else member
            for member in self._joined.members
        ]
        return replace(self._joined, members=tuple(members))

    @property
    def params(self) -> pd.Series:
        """Each fit's combined estimate; NaN for a subgroup that could not be fitted."""
        return self._joint.table(None, 0.05)["estimate"].rename(None)

    @property
    def interactions(self) -> pd.DataFrame:
        """For each subgroup column, Welch's F test that its levels have the same effect."""
        return self._joint.interactions()

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of ``params``. Its diagonal is each fit's own variance.

        Returns
        -------
        DataFrame
        """
        return self._joint.cov()

    def summary_frame(self, adjust: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the estimates, with each fit's own hypothesis.

        Parameters
        ----------
        adjust : {None, "max-t", "holm", "sequence"}
            How to adjust the p-values for multiplicity. With any, the intervals are
            simultaneous. For "holm" and "sequence" they are Bonferroni's intervals.
        alpha : float
            The confidence level is ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns of a fit's ``summary_frame``. Ratios are on the log scale.
        """
        return self._joint.table(adjust, alpha)

    def summary(
        self, adjust: str | None = None, alpha: float = 0.05, *, title: str | None = None
    ) -> Summary:
        """Summarize as text, HTML or LaTeX, with ratios on their natural scale.

        Parameters
        ----------
        adjust, alpha
            As in :meth:`summary_frame`, but stepwise tests show each analysis's own interval.
        title : str, optional
            The title.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarize_joint(self._joint, adjust, alpha, title)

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
        supporting: Mapping[Any, Mapping[Any, Any]] | None = None,
        justification: str | Mapping[Any, str] | None = None,
        template: str | PathLike[str] | None = None,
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
        supporting : dict, optional
            By analysis, a dict of its sensitivity analyses, as in ``{"High dose": {"Jump to
            reference": fit}}``. They are shown under it, outside the adjustment.
        justification : str or dict, optional
            The sponsor's reasons for ``max_drift`` or ``heterogeneity``, or a dict by analysis.
        template : str or path, optional
            A Word file (.docx or .dotx) whose styles, page setup, header and footer are used.
            Only for a Word report.

        Returns
        -------
        pathlib.Path
            The file written.
        """
        choices = Choices(labels, units, decimals, better)
        request = Request(
            path,
            title,
            sections,
            alpha,
            choices,
            population,
            estimand,
            baseline,
            adjust,
            justification,
            match_supporting(self._joint, supporting),
            template=template,
        )
        by_subgroup = match_subgroups(self._joint, subgroups)
        fits = {} if self._joint.overall else self._results
        materials = {name: each._material for name, each in fits.items()}
        return write_report(request, self._joint, materials, by_subgroup)

    def to_json(
        self,
        path: str | PathLike[str] | None = None,
        *,
        adjust: str | None = None,
        alpha: float = 0.05,
    ) -> str:
        """Give the table, the covariance and each fit's own record as strict JSON.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.
        adjust, alpha
            As in :meth:`summary_frame`.

        Returns
        -------
        str
        """
        return as_json(joint_record(self._joint, adjust, alpha), path)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save every fit and their correlation, in a versioned format that :meth:`load` opens.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write.
        remove_data : bool
            Write no patient's row, and once the file is written, call each fit's ``remove_data``.
        """
        fits = {name: each._stripped() if remove_data else each for name, each in self.items()}
        save_pickle(self._from_stored(self._joint, fits), fname)
        if remove_data:
            for each in self.values():
                each.remove_data()

    @classmethod
    def load(cls, fname: Any) -> "JointResults":
        """Open what :meth:`save` wrote. As with any pickle, load only a file that you trust.

        Parameters
        ----------
        fname : str, path or binary file
            The file.

        Returns
        -------
        JointResults
        """
        return load_pickle(fname)

    def __reduce__(self) -> tuple[Any, tuple[dict[str, Any]]]:
        fits = {name: each._stored() for name, each in self._results.items()}
        return restore_joint, (write_joint(self._joint, fits),)

    def __deepcopy__(self, memo: dict[int, Any]) -> "JointResults":
        fits = {name: copy.deepcopy(each, memo) for name, each in self.items()}
        return self._from_stored(self._joint, fits)

    @classmethod
    def _from_stored(cls, joint: Joint, results: dict[Any, Any]) -> "JointResults":
        restored = cls.__new__(cls)
        restored._joined, restored._results = joint, results
        return restored

    def __getitem__(self, name: Any) -> Any:
        return self._results[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def match_supporting(joint: Joint, given: Any) -> dict[Any, list[Member]]:
    """Check the argument ``supporting``, and give each analysis's sensitivity analyses."""
    if given is None:
        return {}
    if joint.overall:
        raise ValueError("`supporting` is for the report of the fit that the subgroups came from.")
    form = "a dict of fitted results by name, such as {'Jump to reference': fit}"
    if list(joint.fits) == [""]:
        given = {"": given}
    else:
        form = f"a dict by analysis ({listing(joint.fits)}), and each of its values {form}"
    if not isinstance(given, Mapping) or not all(
        name in joint.fits
        and isinstance(supporting, Mapping)
        and all(isinstance(each, BaseResults) for each in supporting.values())
        for name, supporting in given.items()
    ):
        raise ValueError(f"`supporting` must be {form}.")
    return {
        name: [
            Member(k, each._fit, each._fit.counts, each.model._sha256)
            for k, each in supporting.items()
        ]
        for name, supporting in given.items()
    }


def match_subgroups(joint: Joint, given: Any) -> dict[Any, Joint]:
    """Match the results of ``subgroups`` to the analyses that they came from."""
    if given is None:
        return {}
    if isinstance(given, JointResults):
        given = {next(iter(joint.sources_of(given._joint)), None): given}
    if not isinstance(given, Mapping):
        given = {None: given}
    for name, each in given.items():
        if not (isinstance(each, JointResults) and name in joint.sources_of(each._joint)):
            whose = "this fit returned"
            if list(joint.fits) != [""]:
                whose = (
                    "one of these analyses returned, or a dict of such results by analysis: "
                    + listing(joint.fits)
                )
            raise ValueError(f"`subgroups` must be what subgroups() of {whose}.")
    return {name: each._joint for name, each in given.items()}


rebuild_joint_with(JointResults._from_stored)
