"""Checks on scalar arguments, with messages that say what would be accepted."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from .._core.families import FAMILIES, Family
from .._core.notes import listing

T = TypeVar("T")
MOST_DRAWS = 1_000_000  # of a simulation, a bootstrap or a randomization test
_CANONICAL_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}
NO_OFFSET = (
    "An offset is not supported. For event rates, give the time at risk itself, not its "
    "logarithm, as `exposure=`."
)


def suggestion(value: object, known: Iterable[object]) -> str:
    """Offer the closest known name, if one is close."""
    names = {str(name).lower(): name for name in known}
    close = difflib.get_close_matches(str(value).lower(), names, n=1)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def choice(name: str, value: object, allowed: Iterable[str]) -> str:
    allowed = list(allowed)
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(
            f"`{name}` must be one of {listing(allowed, 20)}, not {value!r}."
            + suggestion(value, allowed)
        )
    return value


def estimand(name: str, value: object, allowed: Mapping[str, Iterable[str]]) -> str:
    """Require one of the estimands. ``allowed`` maps each estimand's name to its synonyms.

    Different estimands have similar names, so the error suggests a name only if ``value`` is a
    synonym of it, or differs from it by one typing error.
    """
    if isinstance(value, str) and value in allowed:
        return value
    meant = [
        known
        for known, others in allowed.items()
        if any(_within_one_typo(str(value), each) for each in (known, *others))
    ]
    hint = f" Did you mean {meant[0]!r}?" if len(meant) == 1 else ""
    raise ValueError(f"`{name}` must be one of {listing(allowed, 20)}, not {value!r}.{hint}")


def _within_one_typo(typed: str, name: str) -> bool:
    """Say whether the names differ by at most one insertion, deletion, substitution or swap."""
    first, second = (re.sub(r"[\W_]", "", each.lower()) for each in (typed, name))
    while first and first[:1] == second[:1]:
        first, second = first[1:], second[1:]
    swapped = first[1::-1] + first[2:]
    return second in (first[1:], swapped) or second[1:] in (first, first[1:])


def choices(name: str, values: str | Iterable[str], allowed: Sequence[str]) -> tuple[str, ...]:
    return tuple(choice(name, value, allowed) for value in several(name, values))


def several(name: str, values: Any) -> list[Any]:
    """Accept one value or several; each is checked where it is used."""
    many = isinstance(values, Iterable) and not isinstance(values, str)
    values = list(dict.fromkeys(values)) if many else [values]
    if not values:
        raise ValueError(f"`{name}` is empty. Give at least one value.")
    return values


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def _is_plain(value: Any, kind: type) -> bool:
    """Test for a kind of number, excluding booleans and durations, which count as integers."""
    return isinstance(value, kind) and not isinstance(value, bool | np.timedelta64)


def number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Require a number strictly between ``low`` and ``high``."""
    if not (type(value) is float or _is_plain(value, Real)) or not low < float(value) < high:
        bounds = f"a number strictly between {low:g} and {high:g}"
        wanted = bounds if np.isfinite([low, high]).any() else "a finite number"
        raise ValueError(f"`{name}` must be {wanted}, not {value!r}.")
    return float(value)


def count(name: str, value: Any, least: int, most: int | None = None) -> int:
    if not _is_plain(value, Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise ValueError(f"`{name}` is {int(value):,}, and the limit is {most:,}. Give fewer.")
    return int(value)


def workers(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"`n_jobs` must be a number of workers, or -1 for all, not {n_jobs!r}.")
    return None if n_jobs is None else int(n_jobs)


def seed(rng: Any) -> int:
    """Reduce ``rng`` to one integer, which can be recorded and sent to workers."""
    if isinstance(rng, Integral):
        return count("rng", rng, 0)
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**53, dtype=np.int64))
    try:
        # 53 bits survive any JSON reader.
        return int(np.random.default_rng(rng).integers(2**53))
    except (TypeError, ValueError):
        raise ValueError(f"`rng` must be a seed or a numpy Generator, not {rng!r}.") from None


def no_others(function: Any, unknown: Mapping[str, object]) -> None:
    """Refuse keyword arguments that ``function`` does not name."""
    if unknown:
        code = function.__code__
        names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        only_known([name for name in names if name not in ("self", "cls")], unknown)


def only_known(known: Sequence[str], given: Iterable[str]) -> None:
    if unknown := [name for name in given if name not in known]:
        if "offset" in unknown and "exposure" in known:
            raise ValueError(NO_OFFSET)
        raise ValueError(
            f"Unknown argument {listing(unknown)}.{suggestion(unknown[0], known)} "
            f"The arguments are {listing(known, 30)}."
        )


def field_names(cls: Any) -> list[str]:
    return [field.name for field in fields(cls)]


def keywords(cls: type[T], given: Mapping[str, Any]) -> T:
    """Fill a dataclass of arguments from a user's ``**keywords``, refusing any others."""
    only_known(field_names(cls), given)
    return cls(**given)


def required(**values: object) -> None:
    meanings = {
        "source": "it marks the trial's rows, so with no others it is a column of ones",
        "treat": "it marks the treated patients",
        "propensity": "it is the probability of treatment, 0.5 for 1:1 allocation",
    }
    for name, value in values.items():
        if value is None:
            raise ValueError(f"Give `{name}`: {meanings[name]}.")


def propensity(value: Any) -> Any:
    """Check a single number. Names and arrays are checked once they are read."""
    scalar = isinstance(value, float) or (not isinstance(value, str) and np.ndim(value) == 0)
    return number("propensity", value, 0, 1) if scalar else value


def missing_policy(value: object, can_impute: bool = False) -> str:
    """Read ``missing``. statsmodels' "none" would let NaN through, so here it means "raise"."""
    policy = choice("missing", value, ("drop", "impute", "raise", "none"))
    if policy == "impute" and not can_impute:
        raise ValueError(
            'missing="impute" needs a formula, which says which columns of the model matrix belong '
            "to one covariate. Use from_formula."
        )
    return "raise" if policy == "none" else policy


def family_name(value: Any) -> str:
    return value if isinstance(value, str) else getattr(value, "__name__", type(value).__name__)


def family(value: Any, others: Iterable[str] = ()) -> Family:
    """Accept a family's name, or the statsmodels object with its canonical link.

    A refusal also lists ``others``, the values of ``family`` that the caller has already handled.
    """
    if isinstance(value, str) and value in FAMILIES:
        return FAMILIES[value]
    spelled = family_name(value)
    if re.sub(r"[\W_]", "", spelled.lower()).startswith(
        ("negativebin", "negbin", "nb", "quasipois")
    ):
        raise ValueError(
            f"`family` cannot be {spelled!r}. Use family='poisson': it shapes only the working "
            "models, and the standard errors allow for overdispersion."
        )
    if isinstance(value, str) or not hasattr(value, "link") or isinstance(value, type):
        name = value.lower() if isinstance(value, str) else value
        return FAMILIES[choice("family", name, [*FAMILIES, *others])]
    name = choice("family", type(value).__name__.lower(), FAMILIES)
    link = type(value.link).__name__.lower()
    if link != _CANONICAL_LINKS[name]:
        raise ValueError(
            f"`family` {name} takes only the {_CANONICAL_LINKS[name]} link, not {link}. "
            "The link shapes just the working models; choose the scale with fit(effect=)."
        )
    return FAMILIES[name]


def share(name: str, value: Any) -> float:
    """Require a number from 0 to 1, both included."""
    if not 0 <= number(name, value) <= 1:
        raise ValueError(f"`{name}` must be from 0 to 1, not {value!r}.")
    return float(value)
