"""The stored keys of a model: its description and its patients."""

from .._common.families import FAMILIES
from .._common.sample import Design, Sample, Visits
from .._input.columns import Column
from .._input.study import Description, Study
from .fields import Fields, State
from .plain import pack, pack_index, unpack, unpack_index

_FIELDS = Fields(
    {
        Column: "name values levels declared ordered boolean",
        Description: "outcome family terms formula participation propensity strata dropout counts "
        "endpoint trial_terms trial_term_names exposure subject visit visits arm_labels "
        "outside_subset treat",
        Design: "matrix names",
        Sample: "y n_treated n_trial strata observed event exposure",
        Visits: "values labels",
    }
)


def write_description(description: Description) -> State:
    return _FIELDS.write(description)


def read_description(state: State) -> Description:
    return _FIELDS.read(Description, state)


def write_study(study: Study) -> State:
    sample, e = study.sample, study.sample.propensity
    shared = sample.participation is sample.outcome
    return _FIELDS.write(
        sample,
        outcome=_FIELDS.write(sample.outcome),
        participation=None if shared else _FIELDS.write(sample.participation),
        propensity=_FIELDS.write(e) if isinstance(e, Design) else pack(e),
        dropout=_FIELDS.write(sample.dropout),
        trial_terms=_FIELDS.write(sample.trial_terms),
        visits=_FIELDS.write(sample.visits),
        subjects=study.subjects and list(study.subjects),
        row_labels=None if study.row_labels is None else pack_index(study.row_labels),
        order=pack(study.order),
        index=pack_index(study.index),
        variables=study.variables and {k: _FIELDS.write(v) for k, v in study.variables.items()},
    )


def read_study(state: State, family: str) -> Study:
    outcome, e, variables = (
        _FIELDS.read(Design, state["outcome"]),
        state["propensity"],
        state["variables"],
    )
    sample = _FIELDS.read(
        Sample,
        state,
        family=FAMILIES[family],
        outcome=outcome,
        participation=_FIELDS.read(Design, state["participation"]) or outcome,
        propensity=_FIELDS.read(Design, e) if isinstance(e, dict) else unpack(e),
        dropout=_FIELDS.read(Design, state["dropout"]),
        trial_terms=_FIELDS.read(Design, state.get("trial_terms")),
        visits=_FIELDS.read(Visits, state.get("visits")),
    )
    variables = variables and {name: _FIELDS.read(Column, each) for name, each in variables.items()}
    subjects, row_labels = state.get("subjects"), state.get("row_labels")
    return Study(
        sample,
        unpack(state["order"]),
        unpack_index(state["index"]),
        variables,
        subjects and tuple(subjects),
        row_labels and unpack_index(row_labels),
    )
