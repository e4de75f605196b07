"""A scenario from the user's own function."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.control_arms import ControlArms
from .._core.notes import Note
from .._core.options import Options
from .._core.response import Response
from .._core.sample import RecordedSample
from .._input import arguments
from .._input.formulas.from_frame import read_frame
from .._input.formulas.specification import FormulaArguments, Specification, specify
from .._input.from_arrays import ArrayArguments, read_arrays
from .._input.study import Description, LabelledStudy
from .scenario import PublicScenario, Scenario

_ATTEMPTS = 30
_NEED_A_FORMULA = {"competing", "subject", "visit", "discontinued", "trial_terms", "published"}


class CustomScenario(PublicScenario):
    """Any function from a random generator to a data set, with its true effect.

    Parameters
    ----------
    generate : callable
        Takes a ``numpy.random.Generator``, and draws from that alone. With a formula it
        returns a frame or a dict of columns. Without one it returns a dict of
        :class:`ExternalControlModel`'s array arguments, which is faster, but has no
        competing risks or visits.
    true_effect : float
        The truth, on the scale of the ``effect`` that is simulated and at its ``at``. The
        default effect is that of ``fit``: the log hazard ratio for a censored time, the log win
        odds for a ranked outcome, and otherwise the difference. With a reference-based
        ``imputation``, it is the effect under that assumption.
    formula : str, optional
        The outcome formula. It is parsed once.
    **model
        The other arguments of ``from_formula``, such as ``source``, ``treat``,
        ``propensity``, ``strata``, ``dropout``, ``trial_terms``, ``exposure``, ``subject``,
        ``visit`` and ``published``. Without a formula, the array arguments that are the same in
        every draw.
    """

    def __init__(
        self,
        generate: Callable[[np.random.Generator], Any],
        true_effect: float,
        formula: str | None = None,
        **model: Any,
    ) -> None:
        if not callable(generate):
            raise ValueError("`generate` must be a function of one random generator.")
        true_effect, specification = arguments.number("true_effect", true_effect), None
        if formula is not None:
            model = model | {"published": _arms_of(model.get("published"))}
            given = arguments.keywords(FormulaArguments, {"formula": formula, **model})
            specification, model = specify(given), {}
        super().__init__(ScenarioFromFunction(generate, true_effect, specification, model))


class ScenarioFromFunction(Scenario):
    """Draws from the user's function: frames for a ``specification``, or else dicts of arrays."""

    def __init__(
        self,
        generate: Callable[[np.random.Generator], Any],
        true_effect: float,
        specification: Specification | None,
        fixed: Mapping[str, Any],
    ) -> None:
        self._generate, self._true = generate, true_effect
        self._specification = specification
        self._fixed = fixed  # the array arguments that are the same in every draw
        self.endpoint = specification.endpoint if specification else self._first_endpoint()

    def __repr__(self) -> str:
        name = getattr(self._generate, "__name__", type(self._generate).__name__)
        model = self._specification or "arrays"
        return f"CustomScenario({name}, {model})"

    def _read(self, data: Any) -> tuple[LabelledStudy, Description]:
        if self._specification is not None:
            return read_frame(self._specification, data)[:2]
        if isinstance(data, Mapping) and "endog" in data:
            return read_arrays(arguments.keywords(ArrayArguments, {**self._fixed, **data}))
        raise ValueError("Give `formula`, or have `generate` return a dict with 'endog'.")

    def _first_endpoint(self) -> type[Response]:
        """Draw arrays, to learn the kind of outcome. Failures are reported when it is simulated."""
        names = set(self._fixed)
        for seed in range(_ATTEMPTS):
            with suppress(Exception):  # the user's own function may raise anything
                data = self._generate(np.random.default_rng(seed))
                if "endog" in data:
                    names.update(data)
                return self._read(data)[1].endpoint
        if misplaced := names & _NEED_A_FORMULA:
            raise ValueError(
                f"`{min(misplaced)}` has no array form. Give `formula`, and have `generate` "
                "return a frame."
            )
        return self.endpoint

    def sample(self, rng: np.random.Generator) -> tuple[RecordedSample, tuple[Note, ...]]:
        study, description = self._read(self._generate(rng))
        if description.endpoint is not self.endpoint:
            raise ValueError("`generate` must give the same kind of outcome in every draw.")
        return study.sample, description.notes

    def true_value(self, options: Options) -> float:
        return self._true


def _arms_of(published: Any) -> ControlArms | None:
    """Give the numbers of a public ``HistoricalControls``, which this stage cannot import."""
    arms = getattr(published, "_arms", published)
    if not isinstance(arms, ControlArms | None):
        raise ValueError(
            f"`published` must be a HistoricalControls, not {type(published).__name__}."
        )
    return arms
