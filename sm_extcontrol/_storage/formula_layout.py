"""The stored keys of a formula, with what it learned from the data."""

import numpy as np

from .._input.expressions.factors import settle
from .._input.expressions.parsing import Formula
from .._input.expressions.variables import Memory, is_few
from .._input.formulas.encoding import Encoder
from .._input.formulas.predictor import Predictor
from .plain import Fields, State, pack, unpack

_FIELDS = Fields(
    {Formula: "text outcome terms", Predictor: "drop_cols n_shared trial_names fingerprints"}
)
_LEARNED = ("transforms", "summaries", "flags", "categories", "integers")


def write_predictor(predictor: Predictor) -> State:
    """Keep what is plain, and list the rest, such as local functions, as lost."""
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
    formula, earlier = _FIELDS.write(predictor.formula), predictor.memory.earlier
    return _FIELDS.write(predictor, formula=formula, lost=sorted(lost), earlier=earlier, **kept)


def read_predictor(state: State) -> Predictor:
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
    formula = _FIELDS.read(Formula, state["formula"])
    return _FIELDS.read(
        Predictor, state, formula=formula, encoder=encoder, memory=memory, lost=tuple(lost)
    )
