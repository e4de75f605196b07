"""Check the arguments of ``fit`` and ``compare``."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.effects import DIFFERENCE, Effect
from .._core.notes import Note, listing
from .._core.options import COV_TYPES, IMPUTATIONS, Hypothesis, Options, Settings, learner_text
from .._core.response import Response
from .arguments import MOST_DRAWS, choice, count, estimand, flag, number, seed, several, share
from .assumption import read_assumption
from .records.catalogue import READERS, reader_of

_BOOTSTRAP_REPS = 1000
_NOT_WITH_CROSS_FIT = {
    "bootstrap": "a resample repeats patients, so none can be left out",
    "fay-graubard": "that corrects a sandwich, which cross-fitting does not use",
}
# statsmodels' names, and SciPy's.
_ALTERNATIVES = {
    **{side: side for side in ("two-sided", "larger", "smaller")},
    "greater": "larger",
    "less": "smaller",
}


def read_options(
    endpoint: type[Response], effect: Any = None, rng: Any = None, **given: Any
) -> Options:
    """Check ``fit``'s arguments for this endpoint. Any that are not given keep their defaults."""
    raw = Options(**given)
    bootstrap = choice("cov_type", raw.cov_type, COV_TYPES) == "bootstrap"
    if not bootstrap and (raw.reps is not None or rng is not None):
        raise ValueError("`reps` and `rng` apply only with cov_type='bootstrap'. Remove them.")
    cross_fit = flag("cross_fit", raw.cross_fit)
    if cross_fit and raw.cov_type in _NOT_WITH_CROSS_FIT:
        raise ValueError(
            f"`cross_fit` has no valid inference with cov_type={raw.cov_type!r}: "
            f"{_NOT_WITH_CROSS_FIT[raw.cov_type]}. Use the default, and randomization_test() "
            "as a check."
        )
    effect = _effect(effect, endpoint)
    reps = _BOOTSTRAP_REPS if raw.reps is None else raw.reps
    return replace(
        raw,
        effect=effect,
        at=_at(raw.at, effect, endpoint),
        cross_fit=cross_fit,
        interval=_interval(raw, effect),
        skew_corrected=cross_fit and raw.interval is None and effect.is_measurement,
        wald_and_score=effect.pairwise and raw.interval is None and not bootstrap,
        imputation=_imputation(raw.imputation, effect, endpoint),
        weighted=flag("weighted", raw.weighted),
        prognostic=read_learner(raw.prognostic),
        reps=count("reps", reps, 2, MOST_DRAWS) if bootstrap else None,
        seed=seed(rng) if bootstrap else None,
        **vars(read_assumption(raw, effect)),
        **read_hypothesis(raw.alternative, raw.null)._asdict(),
    )


def _effect(name: Any, endpoint: type[Response]) -> Effect:
    """Find the endpoint's effect of this name, or its default effect."""
    if name is None:
        return endpoint.effects[0]
    allowed = {effect.name: effect for effect in endpoint.effects}
    owners = [r for r in READERS if name in [effect.name for effect in r.endpoint.effects]]
    if owners and name not in allowed:
        remedy = f"Use one of {listing(allowed)}."
        if reason := endpoint.refused.get(name):
            remedy = f"{reason} {remedy}"
        elif owners[0].how_to_ask:
            remedy = f"{remedy} {owners[0].how_to_ask}"
        raise ValueError(
            f"effect={name!r} does not apply to this endpoint ({endpoint.words.title}). {remedy}"
        )
    spellings = {
        key: (key.removeprefix("log_"), each.label, each.measure) for key, each in allowed.items()
    }
    return allowed[estimand("effect", name, spellings)]


def _at(at: Any, effect: Effect, endpoint: type[Response]) -> Any:
    """Check the horizon or the visits at which the effect is estimated."""
    if effect.horizon and not (effect.horizon_optional and at is None):
        if at is None:
            raise ValueError(
                f"effect={effect.name!r} needs a horizon. Give `at`, in the units of the times."
            )
        return number("at", at, 0)
    return None if at is None else reader_of(endpoint).read_at(at, effect)


def _interval(raw: Options, effect: Effect) -> str:
    """Choose score or Wald intervals. A cross-fit of counted events has score intervals."""
    if raw.interval is None:
        return "score" if raw.cross_fit and effect.events else "wald"
    if choice("interval", raw.interval, ("score", "wald")) == "wald":
        return "wald"
    if effect.events is None:
        raise ValueError(
            f"interval='score' needs arms' means that count events, and the {effect.measure} of "
            "this model has none. Remove it or, for a binary outcome or a count, give the model "
            "its `family`."
        )
    if raw.cov_type == "bootstrap":
        raise ValueError(
            "interval='score' takes its variance from the hypothesis, not from resamples. "
            "Remove it, or cov_type='bootstrap'."
        )
    return "score"


def _imputation(name: Any, effect: Effect, endpoint: type[Response]) -> str:
    """Check that the endpoint and the effect allow this imputation of missed visits."""
    if estimand("imputation", name, dict.fromkeys(IMPUTATIONS, ())) == "by_arm":
        return name
    if name not in endpoint.words.imputations:
        raise ValueError(
            f"imputation={name!r} completes missed visits, so it needs a model with `subject` "
            f"and `visit`. {reader_of(endpoint).how_to_impute()}"
        )
    if effect != DIFFERENCE:
        raise ValueError(
            f"imputation={name!r} shares one model between the arms, which gives their "
            "difference alone. Use effect='difference', or imputation='by_arm'."
        )
    return name


def read_hypothesis(alternative: Any, null: Any) -> Hypothesis:
    side = _ALTERNATIVES[choice("alternative", alternative, _ALTERNATIVES)]
    return Hypothesis(side, number("null", null))


def read_settings(**given: Any) -> Settings:
    """Check ``compare``'s arguments. Any that are not given keep their defaults."""
    raw = Settings(**given)
    if isinstance(raw.variance_ratio, str):
        choice("variance_ratio", raw.variance_ratio, ["estimate"])
    elif raw.variance_ratio != 0:
        number("variance_ratio", raw.variance_ratio, 0)
    return replace(
        raw,
        alpha=number("alpha", raw.alpha, 0, 1),
        lean_terms=_lean_terms(raw.lean_terms),
        test_level=share("test_level", raw.test_level),
        prior_weight=share("prior_weight", raw.prior_weight),
        vague_weight=share("vague_weight", raw.vague_weight),
        tau_scale=None if raw.tau_scale is None else number("tau_scale", raw.tau_scale, 0),
    )


# The methods that each of ``compare``'s settings can change.
_CHANGES = {
    "variance_ratio": ("pooling", "test_then_pool"),
    "test_level": ("test_then_pool",),
    "prior_weight": ("dynamic_borrowing",),
    "vague_weight": ("robust_prior",),
    "tau_scale": ("robust_prior",),
    "lean_terms": ("lean_ancova",),
}


def idle_notes(settings: Settings, methods: Iterable[str]) -> list[Note]:
    """Warn of a setting that is not at its default, and that none of ``methods`` reads.

    It is no error, as programs have long shared one set of settings between calls.
    """
    chosen, defaults, notes = set(methods), Settings(), []
    for name, users in _CHANGES.items():
        if getattr(settings, name) != getattr(defaults, name) and chosen.isdisjoint(users):
            finding = f"`{name}` changes only {listing(users)}, so here it does nothing."
            notes.append(Note("data", finding, f"Name that in `methods`, or remove `{name}`."))
    return notes


def _lean_terms(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = tuple(several("lean_terms", given))
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"`lean_terms` must name a term of the formula, or list some: {given!r}.")
    return names


# xgboost refuses these characters in a name, and a level's column has them: "site[T.west]".
_FOR_XGBOOST = str.maketrans({"[": "(", "]": ")", "<": "lt"})


@dataclass(frozen=True, repr=False)
class WithNames:
    """A learner, and the means to make its frames, as the numerical stages have no pandas."""

    learner: Any

    def __repr__(self) -> str:
        return learner_text(self.learner)

    def labelled(self, matrix: Array, names: list[str]) -> pd.DataFrame:
        if _constrains_by_name(self.learner):
            names = [name.translate(_FOR_XGBOOST) for name in names]
        return pd.DataFrame(matrix, columns=names)


def read_learner(prognostic: Any) -> Any:
    """Give True, False, or the learner, wrapped if it needs the names of its columns."""
    if isinstance(prognostic, bool | np.bool_):
        return bool(prognostic)
    if isinstance(prognostic, WithNames):
        return prognostic
    # A stack of learners has `predict` on its class, but on itself only once it is fitted.
    owners, methods = (prognostic, type(prognostic)), ("predict", "predict_proba")
    predicts = any(hasattr(owner, method) for owner in owners for method in methods)
    if isinstance(prognostic, type) or not (hasattr(prognostic, "fit") and predicts):
        raise ValueError(
            "`prognostic` must be True, False or an estimator instance with fit and predict, "
            f"not {prognostic!r}."
        )
    return WithNames(prognostic) if _selects_by_name(prognostic) else prognostic


def _selects_by_name(learner: Any) -> bool:
    """Say whether a learner selects columns by name, and so needs a data frame.

    Other learners get arrays, which they may index by position.
    """
    steps = (step for value in _settings(learner, "transformers") for step in value)
    if any(_by_name(step[-1]) for step in steps):
        return True
    listed = _settings(learner, "categorical_features", "monotonic_cst")
    return any(map(_by_name, listed)) or _constrains_by_name(learner)


def _constrains_by_name(learner: Any) -> bool:
    """Say whether xgboost's constraints name their columns."""
    return any(map(_by_name, _settings(learner, "monotone_constraints", "interaction_constraints")))


def _settings(learner: Any, *names: str) -> list[Any]:
    """Give a learner's parameters of these names, at any depth, unless they are plain text."""
    parameters = learner.get_params() if hasattr(learner, "get_params") else {}
    return [
        value
        for name, value in parameters.items()
        if name.rpartition("__")[2] in names and not isinstance(value, str)
    ]


def _by_name(columns: Any) -> bool:
    """Say whether a selection of columns uses names or a function, and not positions."""
    if isinstance(columns, slice):
        columns = [columns.start, columns.stop]
    if isinstance(columns, list | tuple | dict | np.ndarray | pd.Index):
        return any(map(_by_name, columns))
    return isinstance(columns, str) or callable(columns)
