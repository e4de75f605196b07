"""A scenario from the user's own external data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._common.arrays import Array, Index
from .._common.effects import EFFECTS
from .._common.families import BINOMIAL, expit
from .._common.notes import Note
from .._common.sample import Design, Sample
from .._common.warning_classes import warn
from .._input import arguments
from .._input.external_only import read_external
from .._input.specification import FormulaArguments, specify
from .._regression.working_models import regress
from .population.covariates import tilted
from .population.estimand import Estimand
from .population.outcomes import Outcomes
from .scenario import Plan, PlannedScenario, proportion, with_losses


class ExternalDataScenario(PlannedScenario):
    """Trials drawn from the population that your own external controls describe.

    Covariates are rows of ``data``, drawn with replacement. Outcomes come from the formula
    fitted to ``data``: with resampled residuals if continuous, and with the data's
    overdispersion if counts. Treatment shifts the linear predictor by a constant.

    Parameters
    ----------
    formula : str
        The outcome formula, which generates the outcomes and analyses them.
    data : DataFrame or dict
        The external controls alone.
    n_trial : int
        The number of randomized patients.
    true_effect : float
        The marginal effect in the trial's population, on the scale of ``effect``.
    n_external : int, optional
        External controls in each draw. The default is the number of usable rows.
    allocation : float
        The share treated. Arm sizes are fixed, at the nearest whole numbers.
    drift : float
        How far external outcomes lie from those of trial controls with the same
        covariates, on the scale of ``effect``.
    shift : dict, optional
        For numeric covariates, the trial's mean less the external mean, in SDs.
    effect : {"difference", "log_ratio", "log_odds_ratio"}
        The scale of ``true_effect`` and ``drift``, and the default one to estimate.
    family : {"gaussian", "binomial", "poisson"} or statsmodels family
        The outcome's family.
    participation : str, optional
        As in ``from_formula``.
    strata : str or list of str, optional
        Randomize within these columns, and analyse accordingly.
    dropout : float or str, optional
        The share of randomized patients whose outcome is lost, completely at random. Or
        ``"~ ..."``: lose outcomes as ``data`` does given these terms. Either way the
        analysis allows for it, and ``n_trial`` counts everyone randomized.
    eval_env : dict or int, optional
        As in ``from_formula``.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        n_trial: int,
        true_effect: float,
        n_external: int | None = None,
        allocation: float = 0.5,
        drift: float = 0.0,
        shift: Mapping[str, float] | None = None,
        effect: str = "difference",
        family: Any = "gaussian",
        participation: str | None = None,
        strata: Any = None,
        dropout: float | str | None = None,
        eval_env: Any = None,
        **unknown: Any,
    ) -> None:
        arguments.no_others(ExternalDataScenario.__init__, unknown)
        effect = arguments.choice("effect", effect, (e for e in EFFECTS if e != "control_mean"))
        self._estimand = Estimand(effect)
        if not isinstance(dropout, str):
            self._dropout_rate, dropout = proportion("dropout", dropout), None
        # The data has no such columns, and the plan sets the propensity.
        fixed = {"source": ..., "treat": ..., "propensity": 0.5}
        specification = specify(arguments.gather(FormulaArguments, locals() | fixed))
        self._about = f"{specification}, family={specification.family.name!r}"
        self._about += f", shift={shift}" * bool(shift)
        self._about += f", dropout={self._dropout_rate:g}" * bool(self._dropout_rate)
        self._data = found = read_external(specification, data)
        n = len(found.y)
        chance = tilted(found.variables, shift, n)
        self._cumulative = np.cumsum(chance)
        self._outcomes, notes = Outcomes.fit(
            found.y, found.designs["formula"], specification.family, chance
        )
        self._seen: Array | None = None
        if "dropout" in found.designs and np.isnan(found.y).any():
            label, seen = "The scenario's dropout model", 1.0 - np.isnan(found.y)
            model, more = regress(label, seen, found.designs["dropout"], BINOMIAL, np.arange(n))
            self._seen, notes = expit(model.linear), notes + more
        n_external = n if n_external is None else n_external
        self._adopt(Plan(n_trial, n_external, allocation, true_effect, drift))
        warn([*found.notes, *notes])

    def __repr__(self) -> str:
        return f"ExternalDataScenario({self._about}, {self._plan})"

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan
        self._offsets = [
            self._outcomes.offset(name, getattr(plan, name), self._estimand)
            for name in ("true_effect", "drift")
        ]

    def _convert(self, value: float, source: Estimand, target: Estimand) -> float:
        return self._outcomes.convert(value, source, target)

    def _sample(self, rng: np.random.Generator) -> tuple[Sample, tuple[Note, ...]]:
        plan, found = self._plan, self._data
        trial = np.searchsorted(self._cumulative[:-1], rng.random(plan.n_trial))
        if found.strata is not None:
            trial = trial[_stratified(found.strata[trial], plan.n_treated, rng)]
        rows = np.concatenate([trial, rng.integers(len(found.y), size=plan.n_external)])
        sizes = (plan.n_treated, plan.n_trial - plan.n_treated, plan.n_external)
        y = self._outcomes.draw(
            rows, np.repeat([self._offsets[0], 0.0, self._offsets[1]], sizes), rng
        )
        observed = (
            self._observed(rng) if self._seen is None else rng.random(len(rows)) < self._seen[rows]
        )
        designs: dict[str, Design] = {name: d.take(rows) for name, d in found.designs.items()}
        sample = Sample(
            y,
            plan.n_treated,
            plan.n_trial,
            self._outcomes.family,
            designs["formula"],
            designs.get("participation", designs["formula"]),
            np.full(len(rows), plan.n_treated / plan.n_trial),
            None if found.strata is None else found.strata[trial],
            designs.get("dropout"),
        )
        return with_losses(sample, observed), ()


def _stratified(strata: Index, n_treated: int, rng: np.random.Generator) -> Index:
    """Order the patients treated first, with each stratum within one of its share."""
    order = np.argsort(strata, kind="stable")
    steps = (np.arange(len(strata) + 1) * n_treated + rng.integers(len(strata))) // len(strata)
    treated = np.diff(steps) > 0
    return np.concatenate([order[treated], order[~treated]])
