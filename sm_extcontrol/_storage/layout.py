"""The stored keys of a file, and of the fit in it."""

from dataclasses import dataclass, fields

from .._analyses.fit import Fit
from .._core.arrays import Array
from .._core.control_arms import ControlArms
from .._core.options import Options
from .._estimators.estimates import Estimates
from .._estimators.resampling.randomization import RandomizationTest
from .._input.formulas.predictor import Predictor
from .._input.study import Description, Study
from .formula_layout import read_predictor, write_predictor
from .inference_layout import read_drift, read_tests, write_drift, write_tests
from .plain import Fields, State, pack, unpack
from .study_layout import read_description, read_study, write_description, write_study


@dataclass(frozen=True, eq=False)
class Stored:
    """All that a file holds: a model, and perhaps one fit of it."""

    description: Description
    sha256: str
    study: Study | None
    predictor: Predictor | None
    fit: Fit | None = None
    score: Array | None = None


_FIELDS = Fields(
    {
        Estimates: "names params cov df weights weight_cov mean_names means mean_se "
        "external_weight skewness",
        Fit: "arm_coef arm_offset versions variances observed anchored_se outcome_sd",
        ControlArms: " ".join(field.name for field in fields(ControlArms)),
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
            history=_FIELDS.write(fit.history),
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


def _read_fit(state: State, description: Description) -> Fit:
    estimates = state["estimates"]
    return _FIELDS.read(
        Fit,
        state,
        description=description,
        options=Options.from_plain(unpack(state["options"]), description.endpoint.effects),
        estimates=_FIELDS.read(
            Estimates,
            estimates,
            tests=read_tests(estimates.get("tests", {})),
            mean_tests=read_tests(estimates.get("mean_tests", {})),
        ),
        history=_FIELDS.read(ControlArms, state.get("history")),
        drift=read_drift(state.get("drift")),
        randomization=_FIELDS.read(RandomizationTest, state["randomization"]),
    )
