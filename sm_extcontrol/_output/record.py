"""The record behind ``to_dict`` and ``to_json``. Its keys are a stored format."""

import copy
import json
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.drift import drift_row
from .._analyses.fit import SummaryLevelFit
from .._analyses.joint import Joint, level_of_test
from .._analyses.sequential import Looks
from .._storage.files import replace_file, require_writable
from .answer import answer_row
from .text.display import Display

FORMAT_VERSION = 5


def record(fit: SummaryLevelFit, sha256: str, alpha: float) -> dict[str, Any]:
    """Give one fit as plain Python types, with the keys that docs/record.md lists."""
    about, options, test = fit.description, fit.options, fit.randomization
    names = list(fit.estimates.names)
    return {
        "format_version": FORMAT_VERSION,
        "answer": _finite(answer_row(fit, alpha)),
        "model": {
            "outcome": about.outcome,
            "family": about.endpoint.family.name,
            "formula": about.formula,
            "terms": list(about.terms),
            "participation": about.participation,
            "propensity": str(about.propensity),
            "strata": list(about.strata),
            "dropout": about.dropout,
            "endpoint": about.endpoint.name,
            "trial_terms": about.trial_terms,
            "exposure": about.exposure,
            "subject": about.subject,
            "visit": about.visit,
            "discontinued": about.discontinued,
            "visits": list(about.visits),
            "arm_labels": about.arm_labels and list(about.arm_labels),
            "outside_subset": about.outside_subset,
            "sources": dict(about.sources),
            "published": about.published and list(about.published.names),
        },
        "options": options.plain(),
        "counts": copy.deepcopy(about.counts),
        "imputed": about.imputed and asdict(about.imputed),
        "estimates": _rows(fit.effects(alpha)),
        "alpha": float(alpha),
        "df": _number(fit.estimates.df),
        "cov": _rows(pd.DataFrame(fit.estimates.cov, names, names)),
        "means": _rows(fit.means(alpha)),
        "lambda": fit.weights["optimized"],
        "weights": fit.weights,
        "variance_change": _number(fit.variance_change),
        "patients_worth": _number(fit.patients_worth),
        "gain": fit.gain and fit.gain._asdict(),
        "drift": fit.drift and _finite(drift_row(fit, fit.drift, alpha).to_dict()),
        "drift_bound": _drift_bound(fit, alpha),
        "history": _history(fit, alpha),
        "skewness": fit.estimates.skewness or None,
        "std_err_anchored": fit.anchored_se and float(fit.anchored_se),
        "observed": _finite(fit.observed),
        "randomization_test": test and asdict(test),
        "notes": [{"kind": note.kind, "text": note.text} for note in fit.notes],
        "provenance": {"versions": dict(fit.versions), "data_sha256": sha256},
    }


def _drift_bound(fit: SummaryLevelFit, alpha: float) -> dict[str, Any] | None:
    """Give the bound (for a ratio, as a factor), and the largest type I error in and beyond it."""
    assumption = fit.options.assumption
    if not assumption.edges:
        return None
    bound = assumption.bound
    within, anywhere = assumption.error_limits(level_of_test(fit, alpha))
    is_factor = bool(fit.effect.ratio_label)
    return {
        "bound": _number(Display(fit).scale.shown(bound)) if is_factor else bound,
        "is_factor": is_factor,
        "error_within_bound": within,
        "error_at_any_drift": anywhere,
    }


def _history(fit: SummaryLevelFit, alpha: float) -> dict[str, Any] | None:
    """Give the sources on their link scale, and their prediction if the answer rests on it."""
    if (arms := fit.history) is None:
        return None
    studies = zip(arms.names, arms.estimates, np.sqrt(arms.variances), arms.sizes, strict=True)
    content: dict[str, Any] = {
        "family": arms.family,
        "studies": [
            {"name": name, "estimate": float(value), "std_err": float(se), "size": float(size)}
            for name, value, se, size in studies
        ],
        "tau": arms.tau,
        "tau_upper": arms.tau_upper,
        "prediction": None,
    }
    if prediction := fit.prediction:
        on_average, anywhere = fit.borrowing.assumption.error_limits(level_of_test(fit, alpha))
        content["prediction"] = {
            "tau": prediction.tau,
            "estimate": prediction.mean,
            "sd": prediction.sd,
            "error_on_average": on_average,
            "error_at_any_drift": anywhere,
        }
    return _finite(content)


def joint_record(joint: Joint, adjust: str | None, alpha: float) -> dict[str, Any]:
    """Give the record of joint results: each analysis in order, with its own full record."""
    table, analyses = joint.table(adjust, alpha), []
    for member, row in zip(joint.members, table.to_dict("records"), strict=True):
        analyses.append(
            {
                "name": str(member.name),
                **_finite(row),
                "column": member.column,
                "level": None if member.column is None else str(member.level),
                "counts": dict(member.counts),
                "why_no_fit": member.why_no_fit and member.why_no_fit.message,
                "record": member.fit and record(member.fit, str(member.sha256), alpha),
            }
        )
    return {
        "format_version": FORMAT_VERSION,
        "adjust": adjust,
        "alpha": float(alpha),
        "analyses": analyses,
        "cov": _finite(joint.cov().to_numpy().tolist()),
        "interactions": _rows(joint.interactions()),
        "notes": [
            {"kind": note.kind, "text": note.text} for note in (*joint.remarks, *joint.failures)
        ],
    }


def looks_record(trial: Looks) -> dict[str, Any]:
    """Give the record of a sequential trial: each look's row, and its fit's unadjusted record."""
    rows, looks = trial.table().to_dict("records"), []
    for look, row in zip(trial.looks, rows, strict=True):
        robust = look.row(look.fit.borrowing.robust).to_dict()
        looks.append(
            {
                "look": look.number,
                **_finite(row),
                "robust": _finite(robust) if look.fit.options.assumption.borrows else None,
                "record": record(look.fit, look.sha256, 2 * trial.design.alpha),
            }
        )
    return {
        "format_version": FORMAT_VERSION,
        "design": trial.design.plain(),
        "decision": trial.deciding.decision,
        "deciding_look": trial.deciding.number,
        "adjusted": trial.adjusted and _finite(trial.adjusted._asdict()),
        "information_unit": trial.unit,
        "information_source": trial.source,
        "looks": looks,
        "notes": [{"kind": note.kind, "text": note.text} for note in trial.notes],
    }


def as_json(content: dict[str, Any], path: Any) -> str:
    """Give strict JSON, and write it to ``path`` if there is one."""
    text = json.dumps(content, indent=2, allow_nan=False)
    if path is not None:
        replace_file(require_writable(path), f"{text}\n".encode())
    return text


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _finite(value: Any) -> Any:
    """Replace NaN and infinity by None at any depth, since strict JSON has neither."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return _number(value) if isinstance(value, float) else value


def _rows(table: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    return {name: {k: _number(v) for k, v in row.items()} for name, row in table.iterrows()}
