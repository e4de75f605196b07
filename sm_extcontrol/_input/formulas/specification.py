"""Parse the arguments of ``from_formula``, before any data is read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.control_arms import ControlArms
from ..._core.response import Response
from .. import arguments
from ..columns import Column
from ..expressions.parsing import Formula, capture, parse, uses
from ..expressions.table import DataTable
from ..groups import GroupLabels
from ..records.catalogue import choose_reader
from ..records.reader import Reader

_NOT_COVARIATES = {
    "treat": "the model handles arms itself",
    "source": "the model handles sources itself",
    "visit": "the model handles visits itself",
    "discontinued": "it is known only after randomization",
}


@dataclass(frozen=True, eq=False)
class FormulaArguments:
    """The arguments of ``from_formula`` that describe the model, as the user gave them."""

    formula: str
    drop_cols: Any = None
    source: Any = None
    treat: Any = None
    propensity: Any = None
    trial: Any = None
    treated: Any = None
    control: Any = None
    family: Any = "gaussian"
    participation: str | None = None
    strata: Any = None
    dropout: str | None = None
    trial_terms: str | None = None
    exposure: Any = None
    subject: Any = None
    visit: Any = None
    discontinued: Any = None
    published: ControlArms | None = None
    missing: str = "drop"
    eval_env: Any = None


@dataclass(frozen=True, eq=False)
class Specification:
    """A parsed model, ready to be applied to any number of tables."""

    formulas: dict[str, Formula]  # keyed by argument; "formula" is always there
    source: Any  # None if every row is the trial's
    treat: Any
    labels: GroupLabels
    propensity: Any  # a number, a column's name or values; None if it is estimated
    reader: Reader
    strata: tuple[Any, ...]
    missing: str
    drop_cols: tuple[str, ...]
    namespace: dict[str, Any]
    responses: tuple[str, ...]  # the outcome's expression, or those inside Surv()
    trial_terms: Formula | None
    exposure: Any  # a column's name or values
    subject: Any
    visit: Any
    discontinued: Any
    published: ControlArms | None

    def __str__(self) -> str:
        parts = [f"{key}={each.text!r}" for key, each in self.formulas.items()]
        if self.trial_terms is not None:
            parts.append(f"trial_terms={self.trial_terms.text!r}")
        named = {"exposure": self.exposure, "subject": self.subject, "visit": self.visit}
        named["discontinued"] = self.discontinued
        parts += [f"{key}={name!r}" for key, name in named.items() if isinstance(name, str)]
        if self.strata:
            parts.append(f"strata={list(self.strata)}")
        if self.imputes:
            parts.append("missing='impute'")
        return ", ".join(parts)

    def source_in(self, table: DataTable) -> Column:
        """Read the source column. Without one, every row is the trial's."""
        if self.source is None:
            return Column("source", np.ones(len(table)))
        return table.column(self.source, "source")

    @property
    def endpoint(self) -> type[Response]:
        return self.reader.endpoint

    @property
    def outcome(self) -> str:
        return str(self.formulas["formula"].outcome)

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(code for f in self.formulas.values() for code in f.factors))

    @property
    def imputes(self) -> bool:
        return self.missing == "impute"

    @property
    def trial_factors(self) -> list[str]:
        """The factors that only ``trial_terms`` uses."""
        shared = self.factors
        return [code for code in self.joint.factors if code not in shared]

    @property
    def joint(self) -> Formula:
        """The outcome formula, followed by the terms that ``trial_terms`` adds to it."""
        main = self.formulas["formula"]
        if self.trial_terms is None:
            return main
        known = {frozenset(), *map(frozenset, main.terms)}
        added = tuple(term for term in self.trial_terms.terms if frozenset(term) not in known)
        return replace(main, terms=main.terms + added)


def specify(given: FormulaArguments) -> Specification:
    """Parse a model. Call this straight from the function that the user called."""
    source, treat, propensity = given.source, given.treat, given.propensity
    if given.published is None or given.trial is not None:
        arguments.required(source=source)
    arguments.required(treat=treat, propensity=propensity)
    formulas = {"formula": parse("formula", given.formula, two_sided=True)}
    estimated = isinstance(propensity, str) and propensity.lstrip().startswith("~")
    optional = {
        "participation": given.participation,
        "propensity": propensity if estimated else None,
        "dropout": given.dropout,
    }
    formulas |= {name: parse(name, text) for name, text in optional.items() if text is not None}
    propensity = arguments.propensity(propensity)
    trial_terms = None if given.trial_terms is None else parse("trial_terms", given.trial_terms)

    outcome = str(formulas["formula"].outcome)
    reader = choose_reader(given, outcome, "dropout")
    responses = reader.split(outcome) or (outcome,)
    codes = {argument: each.factors for argument, each in formulas.items()}
    codes["formula"] += responses
    codes["trial_terms"] = [] if trial_terms is None else trial_terms.factors
    for argument, each in codes.items():
        _require_covariates(argument, each, given, reader.endpoint)
    if categorical := [code for code in responses if code.startswith("C(")]:
        raise ValueError(
            f"The outcome {categorical[0]!r} cannot be wrapped in C(). Give a 0/1 column as it "
            'is, or name the event, as in I(Y == "yes").'
        )
    if given.visit is not None and given.subject in (None, given.visit):
        raise ValueError("`visit` needs `subject`, another column, which identifies the patient.")
    if given.discontinued is not None and given.visit is None and given.dropout is None:
        remedy = "Remove it."
        if not reader.no_dropout:
            remedy = "Keep the patients who lack the outcome with `dropout`, or remove it."
        raise ValueError(
            "`discontinued` marks the patients whose missing outcomes are imputed or shifted, "
            f"and this model has none. {remedy}"
        )
    return Specification(
        formulas,
        source,
        treat,
        GroupLabels(given.trial, given.treated, given.control),
        None if estimated else propensity,
        reader,
        _several(given.strata),
        arguments.missing_policy(given.missing, can_impute=True),
        _several(given.drop_cols),
        capture([code for each in codes.values() for code in each], given.eval_env, depth=2),
        responses,
        trial_terms,
        given.exposure,
        given.subject,
        given.visit,
        given.discontinued,
        given.published,
    )


def _require_covariates(
    argument: str, codes: list[str], given: FormulaArguments, endpoint: type[Response]
) -> None:
    """Refuse terms that are not baseline covariates, such as an offset or the treatment."""
    used = [use for code in codes for use in uses(code)]
    called = {use.name for use in used if use.called}
    if "offset" in called:
        raise ValueError(f"`{argument}` has offset(). {arguments.NO_OFFSET}")
    if "strata" in called and "strata" not in capture(codes, given.eval_env, depth=3):
        raise ValueError(f"`{argument}` has strata(). {_instead_of_strata(endpoint)}")
    if "Surv" in called:
        raise ValueError(
            f"`{argument}` has Surv() in a term. It must be the whole left side of the formula, "
            "as in Surv(time, event) ~ age."
        )
    names = {use.name for use in used if not use.called}
    if isinstance(given.subject, str) and given.subject in codes:
        raise ValueError(
            f"`{argument}` has the term {given.subject!r}, which identifies the patients. Remove "
            "it: `subject` already says which rows belong together."
        )
    for role, reason in _NOT_COVARIATES.items():
        name = getattr(given, role)
        if isinstance(name, str) and name in names:
            raise ValueError(
                f"`{argument}` uses {name!r}, which is the `{role}` column. Remove it: "
                f"{reason}, so list baseline covariates only."
            )


def _instead_of_strata(endpoint: type[Response]) -> str:
    remedy = "Name those columns in `strata` instead."
    if any(effect.stratified for effect in endpoint.effects):
        remedy += (
            " That allows for the stratified randomization, and the default effect is still the "
            "marginal hazard ratio. For the ratio within strata, as in a stratified Cox model, "
            "also fit with effect='stratified_log_hazard_ratio'."
        )
    return remedy


def _several(names: Any) -> tuple[Any, ...]:
    """Give None, one name or a list of names as a tuple."""
    if names is None:
        return ()
    return tuple(names) if isinstance(names, list | tuple | pd.Index) else (names,)
