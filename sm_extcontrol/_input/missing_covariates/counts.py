"""How many values of each covariate were imputed, by source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Index, Mask
from ..._core.notes import Note, series
from ..._core.rows import BaselineSample

TRIAL = -1  # a trial patient's source code; the external sources are numbered from zero
UNNAMED_SOURCE = "external"
_MOST_LISTED = 12  # sources, in a note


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

    @classmethod
    def in_sample(cls, sample: BaselineSample, gaps: Mapping[str, Mask]) -> "ImputedCounts | None":
        """Count the ``gaps`` of a sample's rows, or give None if nothing was imputed."""
        return cls.of(gaps, source_codes(sample), sample.source_names) if gaps else None

    @property
    def covariates(self) -> list[str]:
        return list(self.trial)

    def n_external(self, covariate: str) -> int:
        """Count the patients of all the external sources who lack ``covariate``."""
        return sum(tally[covariate] for tally in self.external.values())

    def note(self) -> Note:
        """List the counts by source. Reports have a table instead."""
        tallies = [("the trial", self.trial)]
        tallies += [
            ("the external data" if name == UNNAMED_SOURCE else name, tally)
            for name, tally in self.external.items()
        ]
        parts = [
            f"in {place}, {series(f'{name!r} for {n:,}' for name, n in tally.items() if n)}"
            for place, tally in tallies
            if any(tally.values())
        ]
        listed = "; ".join(parts[:_MOST_LISTED])
        if len(parts) > _MOST_LISTED:
            listed += f"; and in {len(parts) - _MOST_LISTED} more sources"
        return Note("info", f"Patients with an imputed covariate: {listed}.", tally=True)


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
