"""The stored keys of the tests behind a fit's limits."""

from .._equations.inference.base import Inference, Wald
from .._equations.inference.score import EffectScore, MeanScore
from .fields import Fields, State

_KINDS = {"wald": Wald, "mean_score": MeanScore, "effect_score": EffectScore}
_FIELDS = Fields(
    {
        Wald: "estimate std_err df",
        MeanScore: "estimate std_err df family ceiling size",
        EffectScore: "estimate std_err df family ceiling scale means sizes",
    }
)


def write_tests(tests: dict[str, Inference]) -> State:
    return {name: _write(test) for name, test in tests.items()}


def read_tests(state: State) -> dict[str, Inference]:
    return {name: _read(each) for name, each in state.items()}


def _write(test: Inference) -> State:
    kind = next(name for name, cls in _KINDS.items() if type(test) is cls)
    return _FIELDS.write(test, kind=kind)


def _read(state: State) -> Inference:
    return _FIELDS.read(_KINDS[state["kind"]], state)
