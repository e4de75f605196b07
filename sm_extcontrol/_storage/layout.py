"""The keys of format version 1.

The field names here are the format. If a class renames a field, translate it here.
"""

from dataclasses import dataclass
from typing import Any

from .._common.arrays import Array
from .._common.families import FAMILIES
from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Design, Sample
from .._estimators.combined import Estimates
from .._input.columns import Column
from .._input.encoding import Encoder
from .._input.formula import Formula
from .._input.predictor import Predictor
from .._input.study import Description, Study
from .._resampling.randomization import RandomizationTest
from .._tables.findings import Fit
from .plain import pack, pack_index, unpack, unpack_index

State = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Stored:
    """All that a file holds: a model, and perhaps one fit of it."""

    description: Description
    sha256: str
    study: Study | None
    predictor: Predictor | None
    fit: Fit | None = None
    score: Array | None = None


_FIELDS = {
    Column: "name values levels declared ordered boolean",
    Description: "outcome family terms formula participation propensity strata dropout counts",
    Design: "matrix names",
    Estimates: "names params cov df weights weight_cov mean_names means mean_se",
    Fit: "arm_coef arm_offset versions",
    Formula: "text outcome terms",
    Note: "kind text",
    Predictor: "numeric drop_cols",
    RandomizationTest: "statistic pvalue reps exact design failed seed",
    Sample: "y n_treated n_trial strata observed",
}


def _write(value: Any, **more: Any) -> Any:
    if value is None:
        return None
    if isinstance(value, Description | Estimates):
        more["notes"] = [_write(note) for note in value.notes]
    return {name: pack(getattr(value, name)) for name in _FIELDS[type(value)].split()} | more


def _read(cls: Any, state: State | None, **more: Any) -> Any:
    if state is None:
        return None
    if "notes" in state:
        more["notes"] = tuple(_read(Note, note) for note in state["notes"])
    return cls(**{name: unpack(state[name]) for name in _FIELDS[cls].split()}, **more)


def write(stored: Stored) -> State:
    state = {
        "description": _write(stored.description),
        "sha256": stored.sha256,
        "study": stored.study and _write_study(stored.study),
        "predictor": stored.predictor and _write_predictor(stored.predictor),
    }
    if fit := stored.fit:
        options = fit.options.plain()
        state["fit"] = _write(
            fit,
            score=pack(stored.score),
            prognostic=options.pop("prognostic"),
            options=pack(options),
            estimates=_write(fit.estimates),
            randomization=_write(fit.randomization),
        )
    return state


def read(state: State) -> Stored:
    description, fit = _read(Description, state["description"]), state.get("fit")
    return Stored(
        description,
        state["sha256"],
        state["study"] and _read_study(state["study"], description.family),
        state["predictor"] and _read_predictor(state["predictor"]),
        fit and _read_fit(fit, description),
        fit and unpack(fit["score"]),
    )


def _read_fit(state: State, description: Description) -> Fit:
    return _read(
        Fit,
        state,
        description=description,
        options=Options.from_plain(unpack(state["options"]) | {"prognostic": state["prognostic"]}),
        estimates=_read(Estimates, state["estimates"]),
        randomization=_read(RandomizationTest, state["randomization"]),
    )


def _write_study(study: Study) -> State:
    sample, e = study.sample, study.sample.propensity
    shared = sample.participation is sample.outcome
    return _write(
        sample,
        outcome=_write(sample.outcome),
        participation=None if shared else _write(sample.participation),
        propensity=_write(e) if isinstance(e, Design) else pack(e),
        dropout=_write(sample.dropout),
        order=pack(study.order),
        index=pack_index(study.index),
        variables=study.variables and {k: _write(v) for k, v in study.variables.items()},
    )


def _read_study(state: State, family: str) -> Study:
    outcome, e, variables = _read(Design, state["outcome"]), state["propensity"], state["variables"]
    sample = _read(
        Sample,
        state,
        family=FAMILIES[family],
        outcome=outcome,
        participation=_read(Design, state["participation"]) or outcome,
        propensity=_read(Design, e) if isinstance(e, dict) else unpack(e),
        dropout=_read(Design, state["dropout"]),
    )
    variables = variables and {name: _read(Column, each) for name, each in variables.items()}
    return Study(sample, unpack(state["order"]), unpack_index(state["index"]), variables)


def _write_predictor(predictor: Predictor) -> State:
    """Keep what is plain, and list the rest, such as local functions, as lost."""
    lost = list(predictor.lost)
    kept: dict[str, State] = {"namespace": {}, "levels": {}, "transforms": {}}
    for part, packed in kept.items():
        for name, value in getattr(predictor.encoder, part).items():
            try:
                packed[name] = pack(value)
            except TypeError:
                lost.append(name)
    return _write(predictor, formula=_write(predictor.formula), lost=sorted(lost), **kept)


def _read_predictor(state: State) -> Predictor:
    lost, namespace = list(state["lost"]), {}
    for name, value in state["namespace"].items():
        try:
            namespace[name] = unpack(value)
        except (ImportError, AttributeError):
            lost.append(name)
    encoder = Encoder(namespace, unpack(state["levels"]), unpack(state["transforms"]))
    formula = _read(Formula, state["formula"])
    return _read(Predictor, state, formula=formula, encoder=encoder, lost=tuple(lost))
