"""How many values of each covariate were imputed, by source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Index, Mask
from ..._core.rows import BaselineSample

TRIAL = -1  # a trial patient's source code; the external sources are numbered from zero
UNNAMED_SOURCE = "external"


@dataclass(frozen=True)
class ImputedCounts:
    """The analysed patients who lack each covariate. Every tally has every imputed covariate."""

    trial: dict[str, int]
    external: dict[str, dict[str, int]]  # by source, then by covariate

    @classmethod
    def of(cls, gaps: Mapping[str, Mask], source: Index, names: Sequence[str]) -> "ImputedCounts":
        """Count each covariate's ``gaps``. ``source`` is ``TRIAL`` or a position in ``names``."""
        names = names or [UNNAMED_SOURCE] * bool((source != TRIAL).any())
        counts = {
            covariate: np.bincount(source[missing] - TRIAL, minlength=len(names) + 1).tolist()
            for covariate, missing in gaps.items()
        }
        trial, *external = (
            {covariate: each[k] for covariate, each in counts.items()}
            for k in range(len(names) + 1)
        )
        return cls(trial, dict(zip(names, external, strict=True)))

    @property
    def covariates(self) -> list[str]:
        return list(self.trial)

    def n_external(self, covariate: str) -> int:
        """Count the patients of all the external sources who lack ``covariate``."""
        return sum(tally[covariate] for tally in self.external.values())


def source_codes(sample: BaselineSample) -> Index:
    """Give each row's source: ``TRIAL``, or the position of its external source."""
    if sample.sources is not None:
        return sample.sources
    return np.where(sample.s == 1, TRIAL, 0)


def imputed_patients(sample: BaselineSample, gaps: Mapping[str, Mask]) -> dict[str, dict[str, int]]:
    """Count by group the patients with any imputed covariate, for ``Description.counts``."""
    if not gaps:
        return {}
    incomplete = np.any(list(gaps.values()), axis=0)
    groups = sample.arms | {"external": sample.external}
    return {"covariate_imputed": {g: int(incomplete[rows].sum()) for g, rows in groups.items()}}
