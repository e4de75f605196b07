"""The stored keys of the tests behind a fit's limits, and of its drift."""

from dataclasses import replace

from .._core.inference.base import Inference, Wald
from .._core.inference.event_counts import EventCounts
from .._core.inference.moments import Moments
from .._core.inference.score import EffectScore, MeanScore
from .._core.inference.skewness import SkewCorrected
from .._estimators.borrowing.drift import Drift
from .._estimators.borrowing.safeguards import Bounded
from .plain import Fields, State

_KINDS = {
    "wald": Wald,
    "skew_corrected": SkewCorrected,
    "mean_score": MeanScore,
    "effect_score": EffectScore,
    "bounded": Bounded,
}
_FIELDS = Fields(
    {
        Wald: "estimate std_err df",
        SkewCorrected: "estimate std_err df g",
        MeanScore: "estimate std_err df family ceiling size overdispersion",
        EffectScore: "estimate std_err df family ceiling scale means sizes overdispersion",
        Bounded: "estimate std_err allowance max_inflation scale earlier_limits",
        Drift: "df n_external skewness",
        Moments: "means cov counts",
        EventCounts: "family ceiling dispersion df low high overdispersion",
    }
)


def write_tests(tests: dict[str, Inference]) -> State:
    return {name: _write(test) for name, test in tests.items()}


def read_tests(state: State) -> dict[str, Inference]:
    return {name: _read(each) for name, each in state.items()}


def write_drift(drift: Drift | None) -> State | None:
    if drift is None:
        return None
    return _FIELDS.write(
        drift, moments=_FIELDS.write(drift.moments), counting=_FIELDS.write(drift.events)
    )


def read_drift(state: State | None) -> Drift | None:
    if state is None:
        return None
    moments, events = (
        _FIELDS.read(Moments, state["moments"]),
        _FIELDS.read(EventCounts, state["counting"]),
    )
    # In the order that it had in memory, so that its sums round as they did.
    moments = replace(moments, cov=moments.cov.copy(order="C"))
    return _FIELDS.read(Drift, state, moments=moments, events=events)


def _write(test: Inference) -> State:
    kind = next(name for name, cls in _KINDS.items() if type(test) is cls)
    if isinstance(test, Bounded):
        return _FIELDS.write(
            test, kind=kind, borrowed=_write(test.borrowed), robust=_write(test.robust)
        )
    return _FIELDS.write(test, kind=kind)


def _read(state: State) -> Inference:
    parts = {name: _read(state[name]) for name in ("borrowed", "robust") if name in state}
    return _FIELDS.read(_KINDS[state["kind"]], state, **parts)
