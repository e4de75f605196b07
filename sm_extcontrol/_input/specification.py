"""Parse the arguments of ``from_formula``, before any data is read."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._common.families import Family
from . import arguments
from .formula import Formula, capture, parse, uses
from .groups import Labels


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
    missing: str = "drop"
    eval_env: Any = None


@dataclass(frozen=True, eq=False)
class Specification:
    """A parsed model, ready to be applied to any number of tables."""

    formulas: dict[str, Formula]  # keyed by argument; "formula" is always there
    source: Any
    treat: Any
    labels: Labels
    propensity: Any  # a number, a column's name or values; None if it is estimated
    family: Family
    strata: tuple[Any, ...]
    missing: str
    drop_cols: tuple[str, ...]
    namespace: dict[str, Any]

    def __str__(self) -> str:
        parts = [f"{key}={each.text!r}" for key, each in self.formulas.items()]
        return ", ".join(parts + [f"strata={list(self.strata)}"] * bool(self.strata))

    @property
    def outcome(self) -> str:
        return str(self.formulas["formula"].outcome)

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(code for f in self.formulas.values() for code in f.factors))


def specify(given: FormulaArguments) -> Specification:
    """Parse a model. Call this straight from the function that the user called."""
    source, treat, propensity = given.source, given.treat, given.propensity
    arguments.required(source=source, treat=treat, propensity=propensity)
    formulas = {"formula": parse("formula", given.formula, two_sided=True)}
    estimated = isinstance(propensity, str) and propensity.lstrip().startswith("~")
    optional = {
        "participation": given.participation,
        "propensity": propensity if estimated else None,
        "dropout": given.dropout,
    }
    formulas |= {name: parse(name, text) for name, text in optional.items() if text is not None}
    propensity = arguments.propensity(propensity)

    outcome = str(formulas["formula"].outcome)
    for argument, each in formulas.items():
        names = {
            use.name for code in (*each.factors, outcome) for use in uses(code) if not use.called
        }
        for role, name in (("treat", treat), ("source", source)):
            if isinstance(name, str) and name in names:
                raise ValueError(
                    f"`{argument}` uses {name!r}, which is the `{role}` column. Remove it: "
                    "the model handles arms and sources itself, so list baseline covariates only."
                )
    codes = [outcome, *(code for each in formulas.values() for code in each.factors)]
    return Specification(
        formulas,
        source,
        treat,
        Labels(given.trial, given.treated, given.control),
        None if estimated else propensity,
        arguments.family(given.family),
        _several(given.strata),
        arguments.missing_policy(given.missing),
        _several(given.drop_cols),
        capture(codes, given.eval_env, depth=2),
    )


def _several(names: Any) -> tuple[Any, ...]:
    if names is None:
        return ()
    return tuple(names) if isinstance(names, list | tuple | pd.Index) else (names,)
