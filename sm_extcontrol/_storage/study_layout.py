"""The stored keys of a model: its description, its patients and its formula."""

import numpy as np

from .._core.response import Response
from .._core.rows import ModelMatrix
from .._core.sample import RecordedSample
from .._input.columns import Column
from .._input.expressions.factors import settle
from .._input.expressions.parsing import Formula
from .._input.expressions.variables import Memory, is_few
from .._input.formulas.encoding import Encoder
from .._input.formulas.predictor import Predictor
from .._input.missing_covariates.counts import ImputedCounts
from .._input.records.catalogue import endpoint_named
from .._input.study import Description, LabelledStudy, Propensity, Records
from .history_layout import read_arms, write_arms
from .plain import Fields, State, pack, pack_index, unpack, unpack_index

_FIELDS = Fields(
    {
        Column: "name values levels declared ordered boolean",
        Description: "outcome terms formula participation strata dropout counts time "
        "trial_terms trial_term_names exposure subject visit visits arm_labels "
        "outside_subset treat discontinued incomplete sources",
        ImputedCounts: "trial external",
        ModelMatrix: "matrix names",
        Propensity: "value column formula",
        RecordedSample: "n_treated n_trial strata stratum_names observed sources source_names",
    }
)


def write_description(description: Description) -> State:
    return _FIELDS.write(
        description,
        endpoint=description.endpoint.name,
        family=description.endpoint.family.name,
        propensity=_FIELDS.write(description.propensity),
        published=write_arms(description.published),
        imputed=_FIELDS.write(description.imputed),
    )


def read_description(state: State) -> Description:
    return _FIELDS.read(
        Description,
        state,
        endpoint=endpoint_named(state["endpoint"], state["family"]),
        propensity=_FIELDS.read(Propensity, state["propensity"]),
        published=read_arms(state.get("published")),
        imputed=_FIELDS.read(ImputedCounts, state.get("imputed")),
    )


def write_study(study: LabelledStudy) -> State:
    sample, e, records = study.sample, study.sample.propensity, study.records
    shared = sample.participation is sample.outcome
    return _FIELDS.write(
        sample,
        outcome=_FIELDS.write(sample.outcome),
        participation=None if shared else _FIELDS.write(sample.participation),
        propensity=_FIELDS.write(e) if isinstance(e, ModelMatrix) else pack(e),
        dropout=_FIELDS.write(sample.dropout),
        trial_terms=_FIELDS.write(sample.trial_terms),
        published=write_arms(sample.published),
        response=pack(vars(sample.response)),
        subjects=study.subjects and list(study.subjects),
        row_labels=records and pack_index(records.labels),
        row_patients=records and pack(records.patients),
        order=pack(study.order),
        index=pack_index(study.index),
        variables=study.variables and {k: _FIELDS.write(v) for k, v in study.variables.items()},
        incomplete={name: _FIELDS.write(column) for name, column in study.incomplete.items()},
        imputed=pack(study.imputed),
    )


def read_study(state: State, endpoint: type[Response]) -> LabelledStudy:
    outcome = _FIELDS.read(ModelMatrix, state["outcome"])
    e, variables = state["propensity"], state["variables"]
    sample = _FIELDS.read(
        RecordedSample,
        state,
        response=endpoint(**unpack(state["response"])),
        outcome=outcome,
        participation=_FIELDS.read(ModelMatrix, state["participation"]) or outcome,
        propensity=_FIELDS.read(ModelMatrix, e) if isinstance(e, dict) else unpack(e),
        dropout=_FIELDS.read(ModelMatrix, state["dropout"]),
        trial_terms=_FIELDS.read(ModelMatrix, state.get("trial_terms")),
        published=read_arms(state.get("published")),
    )
    variables = variables and {name: _FIELDS.read(Column, each) for name, each in variables.items()}
    subjects = state.get("subjects")
    return LabelledStudy(
        sample,
        unpack(state["order"]),
        unpack_index(state["index"]),
        variables,
        subjects and tuple(subjects),
        _read_records(state),
        {name: _FIELDS.read(Column, each) for name, each in state.get("incomplete", {}).items()},
        unpack(state.get("imputed", {})),
    )


def _read_records(state: State) -> Records | None:
    """Read which patient each row of the user's frame belongs to; None if that was not stored."""
    if not state.get("row_labels"):
        return None
    labels = unpack_index(state["row_labels"])
    if "row_patients" not in state:  # format 2 kept one row of each patient
        return Records(labels, np.arange(len(labels)))
    return Records(labels, unpack(state["row_patients"]))


_FORMULA_FIELDS = Fields(
    {Formula: "text outcome terms", Predictor: "drop_cols n_shared trial_names fingerprints"}
)
_LEARNED = ("transforms", "summaries", "flags", "categories", "integers")


def write_predictor(predictor: Predictor) -> State:
    """Store what ``predict`` needs, and list as ``lost`` what cannot be, such as a function."""
    settle(predictor.memory)
    lost = list(predictor.lost)
    kept: dict[str, State] = {part: {} for part in ("namespace", "levels", *_LEARNED)}
    for part, packed in kept.items():
        owner = predictor.encoder if part == "levels" else predictor.memory
        for name, value in getattr(owner, part).items():
            try:
                packed[name] = pack(value)
            except TypeError:
                lost.append(name)
    formula, earlier = _FORMULA_FIELDS.write(predictor.formula), predictor.memory.earlier
    return _FORMULA_FIELDS.write(
        predictor, formula=formula, lost=sorted(lost), earlier=earlier, **kept
    )


def read_predictor(state: State) -> Predictor:
    """Undo ``write_predictor``. A name that can no longer be imported is added to ``lost``."""
    lost, namespace = list(state["lost"]), {}
    for name, value in state["namespace"].items():
        try:
            namespace[name] = unpack(value)
        except (ImportError, AttributeError):
            lost.append(name)
    encoder = Encoder(unpack(state["levels"]))
    learned = {part: unpack(state.get(part, {})) for part in _LEARNED}
    for code, summaries in learned["summaries"].items():
        # Format 3 took any quantiles for a summary, even one for each patient.
        learned["summaries"][code] = {
            k: v for k, v in summaries.items() if not isinstance(v, np.ndarray) or is_few(v)
        }
    memory = Memory(namespace, earlier=state.get("earlier", True), **learned)
    formula = _FORMULA_FIELDS.read(Formula, state["formula"])
    return _FORMULA_FIELDS.read(
        Predictor, state, formula=formula, encoder=encoder, memory=memory, lost=tuple(lost)
    )
