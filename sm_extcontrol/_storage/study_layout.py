"""The stored keys of a model: its description, its patients and its formula."""

from .._common.families import FAMILIES
from .._common.sample import Design, Sample
from .._input.columns import Column
from .._input.encoding import Encoder
from .._input.formula import Formula
from .._input.predictor import Predictor
from .._input.study import Description, Study
from .fields import Fields, State
from .plain import pack, pack_index, unpack, unpack_index

_FIELDS = Fields(
    {
        Column: "name values levels declared ordered boolean",
        Description: "outcome family terms formula participation propensity strata dropout counts",
        Design: "matrix names",
        Formula: "text outcome terms",
        Predictor: "numeric drop_cols",
        Sample: "y n_treated n_trial strata observed",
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
    )
    variables = variables and {name: _FIELDS.read(Column, each) for name, each in variables.items()}
    return Study(sample, unpack(state["order"]), unpack_index(state["index"]), variables)


def write_predictor(predictor: Predictor) -> State:
    """Keep what is plain, and list the rest, such as local functions, as lost."""
    lost = list(predictor.lost)
    kept: dict[str, State] = {"namespace": {}, "levels": {}, "transforms": {}}
    for part, packed in kept.items():
        for name, value in getattr(predictor.encoder, part).items():
            try:
                packed[name] = pack(value)
            except TypeError:
                lost.append(name)
    return _FIELDS.write(
        predictor, formula=_FIELDS.write(predictor.formula), lost=sorted(lost), **kept
    )


def read_predictor(state: State) -> Predictor:
    lost, namespace = list(state["lost"]), {}
    for name, value in state["namespace"].items():
        try:
            namespace[name] = unpack(value)
        except (ImportError, AttributeError):
            lost.append(name)
    encoder = Encoder(namespace, unpack(state["levels"]), unpack(state["transforms"]))
    formula = _FIELDS.read(Formula, state["formula"])
    return _FIELDS.read(Predictor, state, formula=formula, encoder=encoder, lost=tuple(lost))
