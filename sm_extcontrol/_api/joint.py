"""Several fits that share patients."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd
from statsmodels.iolib.smpickle import load_pickle

from .._common.notes import Note
from .._common.warning_classes import warn
from .._storage import Storable
from .._storage.files import replace_file, require_writable
from .._storage.joint_layout import rebuild_joint_with, restore_joint, write_joint
from .._storage.record import as_json, joint_record
from .._tables.findings import Fit
from .._tables.joint import Joint, Member, correlation, matching_notes
from .._text.joint_summary import summarize
from .._text.summary_layout import Summary
from .inherited import BaseResults
from .joint_presentation import JointPresentation


class JointResults(JointPresentation, Storable, Mapping[Any, Any]):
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
    >>> def fit(outcome):
    ...     return ExternalControlModel.from_formula(f"{outcome} ~ age + panss0", data,
    ...         source="S", treat="A", propensity=0.5, subject="id").fit()
    >>> joint = JointResults({"score": fit("Y"), "response": fit("I(Y < 0.7 * panss0)")})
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
        influence, treated = [], {}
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
        notes = matching_notes(treated)
        warn(notes)
        members = [Member(name, None, each._fit.counts) for name, each in results.items()]
        self._set(results, members, influence, notes=notes)

    def _set(
        self,
        results: Mapping[Any, Any],
        members: Sequence[Member],
        influence: Sequence[pd.Series],
        overall: Fit | None = None,
        notes: Sequence[Note] = (),
    ) -> None:
        self._results = dict(results)
        members = [
            replace(member, fit=each._fit, sha256=each.model._sha256)
            if (each := results.get(member.name))
            else member
            for member in members
        ]
        self._joint = Joint(tuple(members), correlation(influence), overall, tuple(notes))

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
            simultaneous: by max-t, or for the other two by Bonferroni.
        alpha : float
            One less the confidence level.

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
        return summarize(self._joint, adjust, alpha, title)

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
            Call each fit's ``remove_data`` first, so that the file holds no patient's row.
        """
        if remove_data:
            for each in self._results.values():
                each.remove_data()
        content = pickle.dumps(self, protocol=4)
        if hasattr(fname, "write"):
            fname.write(content)
        else:
            replace_file(require_writable(fname), content)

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

    @classmethod
    def _from_stored(cls, joint: Joint, results: dict[Any, Any]) -> "JointResults":
        restored = cls.__new__(cls)
        restored._joint, restored._results = joint, results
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


rebuild_joint_with(JointResults._from_stored)
