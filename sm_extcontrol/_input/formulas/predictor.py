"""Encode new rows exactly as the outcome formula encoded the fitted ones."""

import ast
import dis
import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.notes import Note, listing, warn
from ..._core.rows import ModelMatrix
from ..columns import any_missing
from ..expressions.factors import evaluate_all, require_row_by_row, settle
from ..expressions.parsing import Formula, Terms, factors_of, syntax, uses
from ..expressions.table import DataTable
from ..expressions.variables import Memory, find_labels, is_few
from ..plausibility.outcomes import labels_in
from ..study import LabelledStudy
from .encoding import Encoder, without
from .specification import Specification

# All that patsy's own transforms remember: means, variances and knots.
_PATSY_STATE = {
    *("_sum", "_count", "current_n", "current_mean", "current_M2", "_degree"),
    *("_all_knots", "_name", "_cyclic", "_constraints"),
}
# After their first argument these take knots, limits, levels or contrasts.
_TAKE_SETTINGS = ("bs", "cr", "cc", "C", "cut", "digitize")


@dataclass(frozen=True, eq=False)
class Predictor:
    """The outcome formula with everything that it learned from the data."""

    formula: Formula  # with any trial terms at its end
    encoder: Encoder
    memory: Memory
    drop_cols: tuple[str, ...]
    lost: tuple[str, ...] = ()  # Python names and terms that saving could not keep
    n_shared: int | None = None  # the number of terms before those of ``trial_terms``
    trial_names: tuple[str, ...] = ()
    # Hashes of the functions and dicts in scope, to detect a redefinition once the rows are gone.
    fingerprints: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        spec: Specification,
        frame: pd.DataFrame,
        encoder: Encoder,
        memory: Memory,
        trial_names: tuple[str, ...],
    ) -> "Predictor":
        """Keep the part of the fit's memory and levels that the outcome formula uses."""
        formula = spec.joint if trial_names else spec.formulas["formula"]
        codes = formula.factors
        columns = {
            k: v for code in codes for k, v in find_labels(code, frame, spec.namespace).items()
        }
        names = {u.name for code in codes for u in uses(code) if u.called or u.name not in columns}
        labels = [*columns.values(), *codes]
        kept = Memory(
            _only(memory.namespace, names),
            _only(memory.transforms, codes),
            _only(memory.summaries, codes),
            _only(memory.flags, labels),
            _only(memory.categories, labels),
            _only(memory.integers, labels),
            untried=_only(memory.untried, codes),
        )
        levels, n_shared = _only(encoder.levels, codes), len(spec.formulas["formula"].terms)
        return cls(formula, Encoder(levels), kept, spec.drop_cols, (), n_shared, trial_names)

    def without_patients(self) -> "Predictor":
        """Drop every remembered object that could hold patients' values.

        The dropped names are ``lost``, and ``predict`` looks for them in the caller's scope.
        """
        settle(self.memory)
        settings = {name for code in self.formula.factors for name in _settings(code)}
        names = [
            name
            for name, value in self.memory.namespace.items()
            if (name in settings and is_few(value))
            or np.isscalar(value)
            or callable(value)
            or isinstance(value, ModuleType | None)
        ]
        codes = [
            code
            for code, states in self.memory.transforms.items()
            if all(state.keys() <= _PATSY_STATE for state in states)
        ]
        lost = {*self.lost, *self.memory.namespace, *self.memory.transforms} - {*names, *codes}
        namespace, transforms = (
            _only(self.memory.namespace, names),
            _only(self.memory.transforms, codes),
        )
        memory = replace(self.memory, namespace=namespace, transforms=transforms)
        hashes = {name: _fingerprint(value) for name, value in self.memory.namespace.items()}
        hashes = {name: each for name, each in hashes.items() if each} | self.fingerprints
        return replace(
            self, memory=memory, lost=tuple(sorted(lost | {*self.lost})), fingerprints=hashes
        )

    def recovered(self, namespace: Mapping[str, Any], study: LabelledStudy | None) -> "Predictor":
        """Take the names that saving lost from ``namespace``, checked against the fit."""
        if absent := [name for name in self.lost if name not in namespace]:
            remedy = (
                "Define it again before calling predict"
                if all(map(str.isidentifier, absent))
                else "Fit again"
            )
            raise ValueError(
                f"The formula uses {listing(absent)}, which could not be saved. {remedy}, "
                "or pass the model matrix with transform=False."
            )
        names = {**self.memory.namespace, **{name: namespace[name] for name in self.lost}}
        restored = replace(self, memory=replace(self.memory, namespace=names), lost=())
        if study is not None and restored._differs(study, self.lost):
            raise ValueError(
                f"{listing(self.lost)} now gives other values than in the fit. "
                "Define it as it was then."
            )
        known = [name for name in self.lost if name in self.fingerprints]
        if changed := [
            name for name in known if _fingerprint(names[name]) != self.fingerprints[name]
        ]:
            finding = (
                f"The definition of {listing(changed)} is not the one in the fit, and these "
                "results have no rows on which to check that it gives the same values."
            )
            warn([Note("data", finding, "Define it as it was then.")], stacklevel=4)
        return restored

    def matrix(self, frame: pd.DataFrame, width: int) -> Array:
        """Encode ``frame``, with NaN where a row lacks a covariate."""
        settle(self.memory)
        table, out = DataTable(frame, new=True), np.full((len(frame), width), np.nan)
        split = width - len(self.trial_names)
        if shared := self._design(table, self.formula.terms[: self.n_shared]):
            out[:, :split] = without(shared, self.drop_cols).matrix
        if self.trial_names and (joint := self._design(table, self.formula.terms)):
            out[:, split:] = joint.matrix[:, list(map(joint.names.index, self.trial_names))]
        return out

    def _design(self, table: DataTable, terms: Terms) -> ModelMatrix | None:
        """Encode ``terms``, with NaN on incomplete rows. Give None if no row is complete."""
        n, every = len(table), np.arange(len(table))
        factors = evaluate_all(factors_of(terms), table, np.ones(n, bool), self.memory)
        for factor in factors.values():
            require_row_by_row(factor, table, self.memory)
            labels = [] if factor.bare else labels_in(factor, table, self.memory.namespace)
            labels = [each for each in labels if each.in_text]
            missed = (n for each in labels for n in each.missed_notes(every, "The formula"))
            warn([*factor.gap_notes(), *dict.fromkeys(missed)])
        complete = ~any_missing((factor.missing for factor in factors.values()), n)
        if not complete.any():
            return None
        values = self.encoder.coded({code: each.take(complete) for code, each in factors.items()})
        design = self.encoder.design("formula", terms, values, int(complete.sum()))
        matrix = np.full((n, len(design.names)), np.nan)
        matrix[complete] = design.matrix
        return ModelMatrix(matrix, design.names)

    def _differs(self, study: LabelledStudy, names: tuple[str, ...]) -> bool:
        """Say whether the terms that use ``names`` now encode the fitted patients differently."""
        columns = {name: column.series() for name, column in (study.variables or {}).items()}
        frame = pd.DataFrame(columns, range(study.sample.n)).set_axis(study.index)
        fitted = study.sample.trial_design
        try:
            again = self.matrix(frame, len(fitted.names))
        except ValueError:
            return False
        again = again[study.order][: len(fitted.matrix)]
        codes = [c for c in self.formula.factors if any(use.name in names for use in uses(c))]
        affected = [any(code in name for code in codes) for name in fitted.names]
        # ``matrix`` does not impute, so only the patients with every covariate can be compared.
        complete = ~any_missing(study.imputed.values(), study.sample.n)[study.order][: len(again)]
        cells = np.ix_(complete, np.array(affected))
        return not np.allclose(again[cells], fitted.matrix[cells], 1e-9, 0)


def _only(values: Mapping[str, Any], keys: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in keys}


def _settings(code: str) -> set[str]:
    """Find the names that only set a transform up, as ``k`` does in ``bs(x, knots=k)``."""
    names: set[str] = set()
    for node in (node for node in ast.walk(syntax(code)) if isinstance(node, ast.Call)):
        if (getattr(node.func, "attr", None) or getattr(node.func, "id", None)) in _TAKE_SETTINGS:
            given = [
                *node.args[1:],
                *(k.value for k in node.keywords if k.arg not in ("x", "data")),
            ]
            names |= {each.id for each in given if isinstance(each, ast.Name)}
    return names


def _fingerprint(value: Any) -> str:
    """Hash a function's bytecode or a dict's items.

    Anything else gives "": an array, for one, is expected to change when the rows do.
    """
    if isinstance(value, Mapping):
        content = repr(sorted((str(key), str(item)) for key, item in value.items()))
    elif code := getattr(value, "__code__", None):
        steps = (each for each in dis.get_instructions(code) if not inspect.iscode(each.argval))
        content = repr([(step.opname, step.argrepr) for step in steps])
    else:
        return ""
    return hashlib.sha256(content.encode(errors="replace")).hexdigest()
