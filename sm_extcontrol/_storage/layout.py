"""The stored keys of a file, and of the fit in it: its estimates, tests and drift."""

from dataclasses import dataclass, replace

from .._analyses.fit import SummaryLevelFit
from .._core.arrays import Array
from .._core.inference.base import Inference, Wald
from .._core.inference.event_counts import EventCounts
from .._core.inference.moments import Moments
from .._core.inference.score import EffectScore, MeanScore
from .._core.inference.skewness import ScaledSkewCorrected, SkewCorrected
from .._core.options import Options
from .._core.rank_scores import RankScores
from .._estimators.borrowing.drift import Drift
from .._estimators.borrowing.safeguards import Bounded
from .._estimators.estimates import Estimates
from .._estimators.resampling.randomization import RandomizationTest
from .._estimators.win_tests import WinTest
from .._input.formulas.predictor import Predictor
from .._input.study import Description, LabelledStudy
from .history_layout import read_arms, write_arms
from .plain import Fields, State, pack, unpack
from .study_layout import (
    read_description,
    read_predictor,
    read_study,
    write_description,
    write_predictor,
    write_study,
)


@dataclass(frozen=True, eq=False)
class Stored:
    """All that a file holds: a model, and perhaps one fit of it."""

    description: Description
    sha256: str
    study: LabelledStudy | None
    predictor: Predictor | None
    fit: SummaryLevelFit | None = None
    score: Array | None = None


_FIELDS = Fields(
    {
        Estimates: "names params cov df weights weight_cov mean_names means mean_se "
        "external_weight skewness scaled_skew",
        SummaryLevelFit: "arm_coef arm_offset versions variances observed anchored_se outcome_sd",
        RandomizationTest: "statistic pvalue reps exact design failed seed alternative null",
    }
)


def write(stored: Stored) -> State:
    state = {
        "description": write_description(stored.description),
        "sha256": stored.sha256,
        "study": stored.study and write_study(stored.study),
        "predictor": stored.predictor and write_predictor(stored.predictor),
    }
    if fit := stored.fit:
        state["fit"] = _FIELDS.write(
            fit,
            score=pack(stored.score),
            options=pack(fit.options.plain()),
            estimates=_FIELDS.write(
                fit.estimates,
                tests=write_tests(fit.estimates.tests),
                mean_tests=write_tests(fit.estimates.mean_tests),
            ),
            history=write_arms(fit.history),
            drift=write_drift(fit.drift),
            randomization=_FIELDS.write(fit.randomization),
        )
    return state


def read(state: State) -> Stored:
    description, fit = read_description(state["description"]), state.get("fit")
    return Stored(
        description,
        state["sha256"],
        state["study"] and read_study(state["study"], description.endpoint),
        state["predictor"] and read_predictor(state["predictor"]),
        fit and _read_fit(fit, description),
        fit and unpack(fit["score"]),
    )


def _read_fit(state: State, description: Description) -> SummaryLevelFit:
    estimates = state["estimates"]
    return _FIELDS.read(
        SummaryLevelFit,
        state,
        description=description,
        options=Options.from_plain(unpack(state["options"]), description.endpoint.effects),
        estimates=_FIELDS.read(
            Estimates,
            estimates,
            tests=read_tests(estimates.get("tests", {})),
            mean_tests=read_tests(estimates.get("mean_tests", {})),
        ),
        history=read_arms(state.get("history")),
        drift=read_drift(state.get("drift")),
        randomization=_FIELDS.read(RandomizationTest, state["randomization"]),
    )


_KINDS = {
    "wald": Wald,
    "skew_corrected": SkewCorrected,
    "scaled_skew_corrected": ScaledSkewCorrected,
    "mean_score": MeanScore,
    "effect_score": EffectScore,
    "win": WinTest,
    "bounded": Bounded,
}
_NESTED = ("borrowed", "robust", "score")  # the fields that hold tests themselves
_TEST_FIELDS = Fields(
    {
        Wald: "estimate std_err df",
        SkewCorrected: "estimate std_err df g",
        ScaledSkewCorrected: "estimate std_err df g mean variances third_moments",
        MeanScore: "estimate std_err df family ceiling size overdispersion",
        EffectScore: "estimate std_err df family ceiling scale means sizes overdispersion",
        WinTest: "estimate std_err df log_odds",
        RankScores: "log_odds width mean share",
        Bounded: "estimate std_err allowance max_inflation scale earlier_limits",
        Drift: "df n_external skewness scaled_skew",
        Moments: "means cov counts",
        EventCounts: "family ceiling dispersion df low high overdispersion",
    }
)


def write_tests(tests: dict[str, Inference]) -> State:
    return {name: _write_test(test) for name, test in tests.items()}


def read_tests(state: State) -> dict[str, Inference]:
    return {name: _read_test(each) for name, each in state.items()}


def write_drift(drift: Drift | None) -> State | None:
    if drift is None:
        return None
    return _TEST_FIELDS.write(
        drift,
        moments=_TEST_FIELDS.write(drift.moments),
        counting=_TEST_FIELDS.write(drift.events),
        rank_scores=_TEST_FIELDS.write(drift.rank_scores),
    )


def read_drift(state: State | None) -> Drift | None:
    if state is None:
        return None
    moments, events = (
        _TEST_FIELDS.read(Moments, state["moments"]),
        _TEST_FIELDS.read(EventCounts, state["counting"]),
    )
    # In the order that it had in memory, so that its sums round as they did.
    moments = replace(moments, cov=moments.cov.copy(order="C"))
    scores = _TEST_FIELDS.read(RankScores, state.get("rank_scores"))
    return _TEST_FIELDS.read(Drift, state, moments=moments, events=events, rank_scores=scores)


def _write_test(test: Inference) -> State:
    kind = next(name for name, cls in _KINDS.items() if type(test) is cls)
    parts = {name: _write_test(getattr(test, name)) for name in _NESTED if hasattr(test, name)}
    return _TEST_FIELDS.write(test, kind=kind, **parts)


def _read_test(state: State) -> Inference:
    parts = {name: _read_test(state[name]) for name in _NESTED if name in state}
    return _TEST_FIELDS.read(_KINDS[state["kind"]], state, **parts)
