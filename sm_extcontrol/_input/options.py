"""Check the arguments of ``fit`` and ``compare``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._common.effects import EFFECTS
from .._common.hypothesis import Hypothesis
from .._common.notes import listing
from .._common.options import COV_TYPES, Options, Settings
from .arguments import choice, count, flag, gather, number, seed, several, share
from .learner import read_learner

_BOOTSTRAP_REPS = 1000
_ENDPOINTS = {
    "outcome": "an outcome measured once",
    "survival": "a time-to-event outcome",
    "rate": "an event rate",
    "visits": "repeated measures",
}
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


def read_options(given: Mapping[str, Any], endpoint: str = "outcome") -> Options:
    """Take ``fit``'s arguments from ``given``; any that it lacks keep their defaults."""
    raw, rng = gather(Options, given), given.get("rng")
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
    effect = _effect(given.get("effect"), endpoint)
    reps = _BOOTSTRAP_REPS if raw.reps is None else raw.reps
    return replace(
        raw,
        effect=effect,
        at=_at(raw.at, effect, endpoint),
        cross_fit=cross_fit,
        weighted=flag("weighted", raw.weighted),
        prognostic=read_learner(raw.prognostic),
        reps=count("reps", reps, 2) if bootstrap else None,
        seed=seed(rng) if bootstrap else None,
        **read_hypothesis(raw.alternative, raw.null)._asdict(),
    )


def _effect(name: Any, endpoint: str) -> str:
    allowed = [effect.name for effect in EFFECTS.values() if endpoint in effect.endpoints]
    if isinstance(name, str) and name in EFFECTS and name not in allowed:
        remedy = " For survival, write Surv(time, event) on the left of the formula."
        raise ValueError(
            f"effect={name!r} does not apply to {_ENDPOINTS[endpoint]}. Use one of "
            f"{listing(allowed)}.{remedy * ('survival' in EFFECTS[name].endpoints)}"
        )
    return allowed[0] if name is None else choice("effect", name, allowed)


def _at(at: Any, effect: str, endpoint: str) -> Any:
    if EFFECTS[effect].horizon:
        if at is None:
            raise ValueError(
                f"effect={effect!r} needs a horizon. Give `at`, in the units of the times."
            )
        return number("at", at, 0)
    if at is None:
        return None
    if endpoint != "visits":
        remedy = "Remove it, or choose effect='survival_difference' or 'rmst_difference'."
        raise ValueError(
            f"`at` is a horizon or a visit, and effect={effect!r} on {_ENDPOINTS[endpoint]} has "
            f"neither. {remedy if endpoint == 'survival' else 'Remove it.'}"
        )
    visits = tuple(str(v) if isinstance(v, str) else number("at", v) for v in several("at", at))
    return visits if len(visits) > 1 else visits[0]


def read_hypothesis(alternative: Any, null: Any) -> Hypothesis:
    side = _ALTERNATIVES[choice("alternative", alternative, _ALTERNATIVES)]
    return Hypothesis(side, number("null", null))


def read_settings(given: Mapping[str, Any]) -> Settings:
    """Take ``compare``'s arguments from ``given``; any that it lacks keep their defaults."""
    raw = gather(Settings, given)
    if isinstance(raw.variance_ratio, str):
        choice("variance_ratio", raw.variance_ratio, ["estimate"])
    elif raw.variance_ratio != 0:
        number("variance_ratio", raw.variance_ratio, 0)
    return replace(
        raw,
        alpha=number("alpha", raw.alpha, 0, 1),
        test_level=share("test_level", raw.test_level),
        prior_weight=share("prior_weight", raw.prior_weight),
    )
